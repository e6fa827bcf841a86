//! SS-AS: the areas behind the numbers 1 to 14 (EN 300 392-11-8, actions 201 and 202).

use clearway_air::Ssi;
use clearway_air::codec::Element;

use super::{Edits, State};
use crate::directory::AREA_NUMBERS;
use crate::ss::{Setting, Shape};
use crate::{Directory, Facet, Value};

/// What is left for shapes in a PDU that also has the longest list of identities.
const SHAPE_BITS: usize = 1200;

/// Defining an area subscribes to the service.
pub(super) fn edit(edits: &mut Edits, number: u8, shape: &Shape, deactivate: bool) -> Option<()> {
    let area = if deactivate || *shape == Shape::None { None } else { Some(shape.area()?) };
    if area.is_some() {
        edits.values.push((Facet::AreaSubscribed, Some(Value::Flag)));
    }
    AREA_NUMBERS.contains(&number).then(|| edits.values.push((Facet::Area(number), area.map(Value::Area))))
}

/// All the areas in one state, so that an assignment replaces whatever the handset had.
pub(super) fn state(directory: &Directory, ssi: Ssi) -> Option<State> {
    let mut room = SHAPE_BITS;
    let settings: Vec<Setting> = AREA_NUMBERS
        .filter_map(|number| {
            let Value::Area(area) = directory.get(Facet::Area(number), ssi)? else { return None };
            let shape = Shape::from(area);
            let left = shape.encode().ok().and_then(|bits| room.checked_sub(bits.len()));
            room = left.unwrap_or(room);
            Some(Setting::Area { number, shape: left.map_or(Shape::TooLarge, |_| shape) })
        })
        .collect();
    let subscribed = directory.get(Facet::AreaSubscribed, ssi).is_some();
    (subscribed || !settings.is_empty()).then_some(State { deactivated: false, settings })
}
