//! SS-AS: the areas behind the numbers 1 to 14 (EN 300 392-11-8, actions 201 and 202).

use clearway_air::Ssi;
use clearway_air::codec::Element;

use super::Edits;
use crate::directory::AREA_NUMBERS;
use crate::ss::{Setting, Shape};
use crate::{Directory, Facet, Value};

/// What is left for shapes in a PDU that also has the longest list of identities.
const SHAPE_BITS: usize = 1200;

/// A deactivation removes the area, and so does the shape "none".
pub(super) fn edit(edits: &mut Edits, number: u8, shape: &Shape, deactivate: bool) -> Option<()> {
    let area = if deactivate || *shape == Shape::None { None } else { Some(shape.area()?) };
    AREA_NUMBERS.contains(&number).then(|| edits.values.push((Facet::Area(number), area.map(Value::Area))))
}

/// All the areas in one PDU, so that an assignment replaces whatever the handset had.
pub(super) fn settings(directory: &Directory, ssi: Ssi) -> Vec<Setting> {
    let mut room = SHAPE_BITS;
    AREA_NUMBERS
        .filter_map(|number| {
            let Value::Area(area) = directory.get(Facet::Area(number), ssi)? else { return None };
            let shape = Shape::from(area);
            let left = shape.encode().ok().and_then(|bits| room.checked_sub(bits.len()));
            room = left.unwrap_or(room);
            Some(Setting::Area { number, shape: left.map_or(Shape::TooLarge, |_| shape) })
        })
        .collect()
}
