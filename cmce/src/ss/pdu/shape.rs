//! An area of SS-AS in our proprietary PDU.

use clearway_air::codec::{Nested, counted, prefixed};
use clearway_air::{Area, Mni, Position, choice, pdu};

/// Positions are counted in steps of about a metre.
const STEPS_PER_DEGREE: f64 = 100_000.0;

pdu! {
    /// Counted from the south pole and from 180 degrees west.
    #[derive(Copy)]
    pub struct Point {
        latitude: u32 = 25,
        longitude: u32 = 26,
    }
}

choice! {
    /// An [`Area`] on the air.
    pub enum Shape("shape" = 3) {
        /// Deletes the area.
        0 => None,
        /// Names in UTF-8.
        1 => Cells { names: Vec<Vec<u8>> = counted(6, counted(7, 8)) },
        2 => Networks { networks: Vec<Mni> = counted(6, 24) },
        3 => Circle { centre: Point = Nested, metres: u32 = 25 },
        4 => Rectangle { from: Point = prefixed("from"), to: Point = prefixed("to") },
        5 => Corridor { line: Vec<Point> = counted(6, Nested), metres: u32 = 25 },
        /// The area is defined, but does not fit a PDU.
        7 => TooLarge,
    }
}

impl Point {
    fn new(Position(latitude, longitude): Position) -> Self {
        let steps = |degrees: f64| (degrees * STEPS_PER_DEGREE).round() as u32;
        Self { latitude: steps(latitude + 90.0), longitude: steps(longitude + 180.0) }
    }

    fn position(&self) -> Option<Position> {
        let degrees = |steps: u32, limit: f64| {
            Some((f64::from(steps) - limit * STEPS_PER_DEGREE) / STEPS_PER_DEGREE).filter(|&d| d <= limit)
        };
        Some(Position(degrees(self.latitude, 90.0)?, degrees(self.longitude, 180.0)?))
    }
}

impl From<&Area> for Shape {
    fn from(area: &Area) -> Self {
        let metres = |km: &f64| (km * 1000.0).round() as u32;
        match area {
            Area::Cells(names) => {
                Self::Cells { names: names.iter().map(|name| name.clone().into()).collect() }
            }
            Area::Networks(networks) => Self::Networks { networks: networks.clone() },
            Area::Circle { centre, km } => Self::Circle { centre: Point::new(*centre), metres: metres(km) },
            Area::Rectangle { from, to } => Self::Rectangle { from: Point::new(*from), to: Point::new(*to) },
            Area::Corridor { line, km } => {
                Self::Corridor { line: line.iter().copied().map(Point::new).collect(), metres: metres(km) }
            }
            _ => Self::TooLarge,
        }
    }
}

impl Shape {
    /// `None` if it describes no area, or an impossible one.
    pub fn area(&self) -> Option<Area> {
        let km = |metres: u32| (metres > 0).then(|| f64::from(metres) / 1000.0);
        Some(match self {
            Self::Cells { names } if !names.is_empty() => Area::Cells(
                names.iter().map(|name| String::from_utf8(name.clone()).ok()).collect::<Option<_>>()?,
            ),
            Self::Networks { networks } if !networks.is_empty() => Area::Networks(networks.clone()),
            Self::Circle { centre, metres } => Area::Circle { centre: centre.position()?, km: km(*metres)? },
            Self::Rectangle { from, to } => Area::Rectangle { from: from.position()?, to: to.position()? },
            Self::Corridor { line, metres } if line.len() >= 2 => Area::Corridor {
                line: line.iter().map(Point::position).collect::<Option<_>>()?,
                km: km(*metres)?,
            },
            _ => return None,
        })
    }
}
