//! The macros that turn a description into a type and its [`Element`](super::Element).

/// Describes a PDU or an element as a struct with public fields. See [`codec`](crate::codec).
///
/// The parts after the first are optional, and follow annex E:
///
/// | Part | On the air | Codings |
/// |---|---|---|
/// | `options { }` | an O-bit, then these fields if it is 1 | `flagged` (type 2), `when`, `repeat` |
/// | `elements { }`, after `options` | M-bits, if the O-bit is 1 | `type3`, `type3_each`, `type4`, `Others` |
/// | `then { }` | more fields, whatever the O-bit | any |
///
/// The O-bit is written as 1 if any field of `options` or `elements` differs from its default.
#[macro_export]
macro_rules! pdu {
    ($(
        $(#[$meta:meta])*
        pub $(($scope:tt))? struct $name:ident {
            $($(#[$fm:meta])* $f:ident: $ft:ty = $fc:expr),* $(,)?
        } $(options {
            $($(#[$om:meta])* $o:ident: $ot:ty = $oc:expr),* $(,)?
        } $(elements {
            $($(#[$em:meta])* $e:ident: $et:ty = $ec:expr),* $(,)?
        })?)? $(then {
            $($(#[$tm:meta])* $t:ident: $tt:ty = $tc:expr),* $(,)?
        })?
    )*) => {$(
        $(#[$meta])*
        #[derive(Debug, Clone, Default, PartialEq, Eq)]
        pub $(($scope))? struct $name {
            $($(#[$fm])* pub $f: $ft,)*
            $($($(#[$om])* pub $o: $ot,)* $($($(#[$em])* pub $e: $et,)*)?)?
            $($($(#[$tm])* pub $t: $tt,)*)?
        }

        // Not every field is looked at by a later one, and a part may be empty.
        #[allow(unused_variables, unused_mut)]
        impl $crate::codec::Element for $name {
            fn read(reader: &mut $crate::BitReader<'_>) -> ::std::result::Result<Self, $crate::codec::CodecError> {
                let mut this = Self::default();
                let Self { $($f,)* $($($o,)* $($($e,)*)?)? $($($t,)*)? } = &mut this;
                $($crate::codec_field!(read Coding, reader, $f: $ft = $fc); let $f = &*$f;)*
                $(
                    let present = reader.read_bit()?;
                    $(if present { $crate::codec_field!(read Coding, reader, $o: $ot = $oc); } let $o = &*$o;)*
                    $(if present {
                        let mut elements = $crate::codec::Elements::read(reader)?;
                        $($crate::codec_field!(read Tagged, &mut elements, $e: $et = $ec);)*
                    })?
                )?
                $($($crate::codec_field!(read Coding, reader, $t: $tt = $tc); let $t = &*$t;)*)?
                Ok(this)
            }

            fn write(&self, out: &mut $crate::Sdu) -> ::std::result::Result<(), $crate::codec::CodecError> {
                let Self { $($f,)* $($($o,)* $($($e,)*)?)? $($($t,)*)? } = self;
                $($crate::codec_field!(write Coding, (out), $f: $ft = $fc);)*
                $(
                    let present = false $(| (*$o != <$ot>::default()))* $($(| (*$e != <$et>::default()))*)?;
                    out.push_bit(present)?;
                    if present {
                        $($crate::codec_field!(write Coding, (out), $o: $ot = $oc);)*
                        $(
                            for id in $crate::codec::Elements::IDS {
                                $($crate::codec_field!(write Tagged, (id, out), $e: $et = $ec);)*
                            }
                            out.push_bit(false)?;
                        )?
                    }
                )?
                $($($crate::codec_field!(write Coding, (out), $t: $tt = $tc);)*)?
                Ok(())
            }

            fn describe(&self, fields: &mut $crate::codec::Fields) {
                let Self { $($f,)* $($($o,)* $($($e,)*)?)? $($($t,)*)? } = self;
                $($crate::codec_field!(describe Coding, fields, $f: $ft = $fc);)*
                $(
                    $($crate::codec_field!(describe Coding, fields, $o: $ot = $oc);)*
                    $($($crate::codec_field!(describe Tagged, fields, $e: $et = $ec);)*)?
                )?
                $($($crate::codec_field!(describe Coding, fields, $t: $tt = $tc);)*)?
            }
        }
    )*};
}

/// Describes a tag and the fields that it selects, as an enum whose first variant is the default.
///
/// ```
/// # use clearway_air::{Mni, Ssi, choice};
/// choice! {
///     /// The tag is 2 bits wide, and is reported as `type`.
///     pub enum Party("type" = 2) {
///         1 => Ssi { ssi: Ssi = 24 },
///         2 => Tsi { ssi: Ssi = 24, extension: Mni = 24 },
///         3 => Nobody,
///     }
/// }
/// ```
#[macro_export]
macro_rules! choice {
    ($(
        $(#[$meta:meta])*
        $vis:vis enum $name:ident($tag:literal = $width:literal) {$(
            $(#[$vm:meta])*
            $value:literal => $variant:ident $({ $($(#[$fm:meta])* $f:ident: $ft:ty = $fc:expr),* $(,)? })?
        ),+ $(,)?}
    )*) => {$(
        $(#[$meta])*
        #[derive(Debug, Clone, PartialEq, Eq)]
        #[allow(clippy::large_enum_variant, reason = "a PDU lives briefly, and a box would allocate")]
        $vis enum $name {
            $($(#[$vm])* $variant $({ $($(#[$fm])* $f: $ft),* })?),+
        }

        impl Default for $name {
            fn default() -> Self {
                $crate::codec_field!(first $(Self::$variant { $($($f: Default::default()),*)? }),+)
            }
        }

        impl $name {
            /// The value that selects this variant on the air.
            pub fn tag(&self) -> u8 {
                match self {
                    $(Self::$variant { .. } => $value),+
                }
            }
        }

        // Not every field is looked at by a later one.
        #[allow(unused_variables)]
        impl $crate::codec::Element for $name {
            fn read(reader: &mut $crate::BitReader<'_>) -> ::std::result::Result<Self, $crate::codec::CodecError> {
                match reader.read($width)? {
                    $($value => {
                        $(
                            let mut values = ($(<$ft>::default(),)*);
                            let ($($f,)*) = &mut values;
                            $($crate::codec_field!(read Coding, reader, $f: $ft = $fc); let $f = &*$f;)*
                            let ($($f,)*) = values;
                        )?
                        Ok(Self::$variant { $($($f),*)? })
                    })+
                    raw => Err($crate::codec::CodecError { field: $tag, fault: $crate::codec::Fault::Reserved(raw) }),
                }
            }

            fn write(&self, out: &mut $crate::Sdu) -> ::std::result::Result<(), $crate::codec::CodecError> {
                out.push(self.tag().into(), $width)?;
                match self {
                    $(Self::$variant { $($($f),*)? } => {
                        $($($crate::codec_field!(write Coding, (out), $f: $ft = $fc);)*)?
                    })+
                }
                Ok(())
            }

            fn describe(&self, fields: &mut $crate::codec::Fields) {
                fields.put($tag, self.tag());
                match self {
                    $(Self::$variant { $($($f),*)? } => {
                        $($($crate::codec_field!(describe Coding, fields, $f: $ft = $fc);)*)?
                    })+
                }
            }
        }
    )*};
}

/// Describes a PDU type field and the PDUs that it selects. Each converts into the enum with `From`.
/// A type that is not listed reads as [`Fault::UnknownPdu`](crate::codec::Fault::UnknownPdu).
///
/// ```
/// # use clearway_air::{family, pdu};
/// # pdu! { pub struct DAlert {} pub struct DSetup {} }
/// family! {
///     /// The PDU type is 5 bits wide.
///     pub enum Downlink(5) {
///         0 => Alert(DAlert) "D-ALERT",
///         7 => Setup(DSetup) "D-SETUP",
///     }
/// }
/// assert_eq!(Downlink::from(DSetup {}).name(), "D-SETUP");
/// ```
#[macro_export]
macro_rules! family {
    ($(
        $(#[$meta:meta])*
        $vis:vis enum $name:ident($width:literal) {
            $($(#[$vm:meta])* $value:literal => $variant:ident($pdu:ty) $title:literal),+ $(,)?
        }
    )*) => {$(
        $(#[$meta])*
        #[derive(Debug, Clone, PartialEq, Eq)]
        #[allow(clippy::large_enum_variant, reason = "a PDU lives briefly, and a box would allocate")]
        $vis enum $name {
            $($(#[$vm])* $variant($pdu)),+
        }

        impl $name {
            /// The PDU's name in the standard.
            pub fn name(&self) -> &'static str {
                match self {
                    $(Self::$variant(_) => $title),+
                }
            }

            pub fn pdu_type(&self) -> u8 {
                match self {
                    $(Self::$variant(_) => $value),+
                }
            }
        }

        $(impl From<$pdu> for $name {
            fn from(pdu: $pdu) -> Self {
                Self::$variant(pdu)
            }
        })+

        impl $crate::codec::Element for $name {
            fn read(reader: &mut $crate::BitReader<'_>) -> ::std::result::Result<Self, $crate::codec::CodecError> {
                match reader.read($width)? {
                    $($value => $crate::codec::Element::read(reader).map(Self::$variant),)+
                    raw => Err($crate::codec::Fault::UnknownPdu(raw).into()),
                }
            }

            fn write(&self, out: &mut $crate::Sdu) -> ::std::result::Result<(), $crate::codec::CodecError> {
                out.push(self.pdu_type().into(), $width)?;
                match self {
                    $(Self::$variant(pdu) => $crate::codec::Element::write(pdu, out)),+
                }
            }

            fn describe(&self, fields: &mut $crate::codec::Fields) {
                match self {
                    $(Self::$variant(pdu) => $crate::codec::Element::describe(pdu, fields)),+
                }
            }
        }
    )*};
}

/// Describes the values of one field as an enum whose first variant is the default. Others are errors.
#[macro_export]
macro_rules! numbered {
    ($(
        $(#[$meta:meta])*
        $vis:vis enum $name:ident { $($(#[$vm:meta])* $variant:ident = $value:literal),+ $(,)? }
    )*) => {$(
        $(#[$meta])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        $vis enum $name {
            $($(#[$vm])* $variant = $value),+
        }

        impl Default for $name {
            fn default() -> Self {
                $crate::codec_field!(first $(Self::$variant),+)
            }
        }

        impl $crate::codec::Number for $name {
            fn from_raw(raw: u64) -> Option<Self> {
                match raw {
                    $($value => Some(Self::$variant),)+
                    _ => None,
                }
            }

            fn raw(self) -> u64 {
                self as u64
            }
        }
    )*};
}

/// Lets newtypes around an integer be fields.
#[macro_export]
macro_rules! numeric {
    ($($name:ty),+ $(,)?) => {$(
        impl $crate::codec::Number for $name {
            fn from_raw(raw: u64) -> Option<Self> {
                $crate::codec::Number::from_raw(raw).map(Self)
            }

            fn raw(self) -> u64 {
                $crate::codec::Number::raw(self.0)
            }
        }
    )+};
}

/// One field's share of what the macros above generate.
#[doc(hidden)]
#[macro_export]
macro_rules! codec_field {
    (read $how:ident, $from:expr, $f:ident: $ty:ty = $coding:expr) => {
        *$f = $crate::codec::$how::<$ty>::read(&$coding, $from).map_err(|error| error.within(stringify!($f)))?;
    };
    (write $how:ident, ($($to:expr),+), $f:ident: $ty:ty = $coding:expr) => {
        $crate::codec::$how::<$ty>::write(&$coding, $f, $($to),+).map_err(|error| error.within(stringify!($f)))?;
    };
    (describe $how:ident, $fields:expr, $f:ident: $ty:ty = $coding:expr) => {
        $crate::codec::$how::<$ty>::describe(&$coding, stringify!($f), $f, $fields);
    };
    (first $first:expr $(, $rest:expr)*) => {
        $first
    };
}
