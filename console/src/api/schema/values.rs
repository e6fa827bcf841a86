//! Numbers with their bounds, identities and places. The handlers check requests against the same `RANGE`s.

use std::ops::RangeInclusive;

use utoipa::openapi::RefOr;
use utoipa::openapi::schema::{ArrayBuilder, ArrayItems, ObjectBuilder, OneOfBuilder, Schema, Type};
use utoipa::{PartialSchema, ToSchema};

/// Declares types whose schemas are written out, because no derive can say them.
macro_rules! built {
    ($($(#[doc = $doc:literal])+ $name:ident = $builder:expr;)*) => {$(
        $(#[doc = $doc])+
        #[derive(serde::Serialize)]
        pub struct $name;

        impl PartialSchema for $name {
            fn schema() -> RefOr<Schema> {
                $builder.description(Some(concat!($($doc),+).trim())).into()
            }
        }

        impl ToSchema for $name {}
    )*};
}

macro_rules! bounded {
    ($($(#[doc = $doc:literal])+ $name:ident: $kind:ident $number:ty = $range:expr;)*) => {$(
        built! { $(#[doc = $doc])+ $name = between(Type::$kind, $name::RANGE); }

        impl $name {
            pub const RANGE: RangeInclusive<$number> = $range;
        }
    )*};
}

fn of_type(kind: Type) -> ObjectBuilder {
    ObjectBuilder::new().schema_type(kind)
}

fn between<T: Into<utoipa::Number>>(kind: Type, range: RangeInclusive<T>) -> ObjectBuilder {
    let (least, most) = range.into_inner();
    of_type(kind).minimum(Some(least)).maximum(Some(most))
}

fn matching(pattern: &str, example: &str) -> ObjectBuilder {
    of_type(Type::String).pattern(Some(pattern)).examples([example])
}

fn area_list(item: RefOr<Schema>) -> ArrayBuilder {
    ArrayBuilder::new().items(item).min_items(Some(1)).max_items(Some(1000))
}

const ALL: u32 = clearway_air::Ssi::ALL.0;
const RANGE_PATTERN: &str = "^ *[0-9]+ *([-–] *[0-9]+ *)?$";

bounded! {
    /// A subscriber or group; 16777215 is everybody.
    Ssi: Integer u32 = 0..=ALL;
    /// A subscriber or group that can be called.
    CalledSsi: Integer u32 = 1..=ALL;
    /// One subscriber.
    Issi: Integer u32 = 1..=ALL - 1;
    /// A call identifier.
    CallId: Integer u16 = 0..=0x3fff;
    /// A cell's position in the status's `cells`.
    CellId: Integer u16 = 0..=u16::MAX;
    /// A call's priority: 12 to 14 pre-empt, and 15 is an emergency.
    Priority: Integer u8 = 0..=15;
    /// A priority that does not pre-empt.
    OrdinaryPriority: Integer u8 = 0..=11;
    /// A priority that pre-empts.
    PreemptivePriority: Integer u8 = 12..=14;
    /// A call retention value.
    Crv: Integer u8 = 0..=clearway_air::Crv::MAX.0;
    /// An area number: 0 is no selection, and 15 is everywhere.
    AreaNumber: Integer u8 = 0..=15;
    /// A disconnect cause (14.8.18).
    Cause: Integer u8 = 0..=31;
    /// How long a call of the operator's lasts.
    CallSeconds: Number f64 = 0.1..=86_400.0;
    /// The radius of a circle, or half the width of a corridor.
    Kilometres: Number f64 = 0.001..=20_000.0;
}

built! {
    /// Timeslots of 85/6 ms on the station's own clock.
    Slot = of_type(Type::Integer).minimum(Some(0));
    /// Only null.
    Null = of_type(Type::Null);
    /// Latitude and longitude, in degrees.
    Position = ArrayBuilder::new()
        .prefix_items([between(Type::Number, -90.0..=90.0), between(Type::Number, -180.0..=180.0)])
        .items(ArrayItems::False)
        .min_items(Some(2))
        .max_items(Some(2));
    /// A pair of coordinates.
    Point = ArrayBuilder::new().items(of_type(Type::Number)).min_items(Some(2)).max_items(Some(2));
    /// An identity up to 16777215, or a rising range of them.
    IdsText = matching(RANGE_PATTERN, "100-199");
    /// An identity, or a rising range of them in a string.
    Ids = OneOfBuilder::new().item(between(Type::Integer, Ssi::RANGE)).item(matching(RANGE_PATTERN, "100-199"));
    /// The cells of an area.
    CellNames = area_list(of_type(Type::String).examples(["901-2/harbour"]).into());
    /// The networks of an area. A request may write each as "MCC-MNC".
    Networks = area_list(
        OneOfBuilder::new().item(Network::schema()).item(NetworkText::schema()).into(),
    );
    /// A network as "MCC-MNC".
    NetworkText = matching("^ *[0-9]+ *- *[0-9]+ *$", "901-2");
    /// Bits, each written as 0 or 1.
    Bits = matching("^[01]*$", "0110");
    /// A subscriber or group: a number in the handset's home network, or "MCC-MNC-SSI".
    Who = OneOfBuilder::new()
        .item(between(Type::Integer, CalledSsi::RANGE))
        .item(matching("^[0-9]+-[0-9]+-[0-9]+$", "901-9999-101"));
    /// Blocks over which circuit data is interleaved.
    Depth = of_type(Type::Integer).enum_values(Some([1, 4, 8]));
    /// The area numbers that a PDU can carry.
    AnyAreaKey = of_type(Type::String).enum_values(Some(AreaNumber::RANGE.map(|number| number.to_string())));
    /// The numbers that areas can be defined under.
    AreaKey = of_type(Type::String).enum_values(Some((1..=14).map(|number| number.to_string())));
}

#[derive(serde::Serialize, ToSchema)]
pub struct Network {
    #[schema(maximum = 1023)]
    mcc: u16,
    #[schema(maximum = 16383)]
    mnc: u16,
}

/// A subscriber or group of any network.
#[derive(serde::Serialize, ToSchema)]
pub struct Identity {
    mni: Network,
    ssi: Ssi,
}

/// A timeslot of one carrier of a cell.
#[derive(serde::Serialize, ToSchema)]
pub struct Place {
    cell: CellId,
    #[schema(inline)]
    channel: Channel,
}

#[derive(serde::Serialize, ToSchema)]
struct Channel {
    /// Position in the cell's `carriers`.
    #[schema(maximum = 15)]
    carrier: u8,
    #[schema(minimum = 1, maximum = 4)]
    slot: u8,
}
