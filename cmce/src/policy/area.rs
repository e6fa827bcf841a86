//! Where a call may go: the operational entities of SS-AS (EN 300 392-11-8; rules A1 to A5).
//!
//! FE21 and FE221 are `invoke`. FE222 is `Selection::overlap`, by which a controlling network
//! chooses the networks that take part. FE25 is `Selection::covers`, asked for every cell.

use clearway_air::{Area, Mni, Position, Profile, Tsi};
use serde::{Deserialize, Serialize};

const EVERYWHERE: u8 = 15;
const EARTH_RADIUS_KM: f64 = 6371.0;

/// What area selection knows of a cell.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Site {
    pub name: String,
    pub position: Option<Position>,
}

/// Why an invocation came to nothing. The call then goes ahead as if no area had been chosen (A3).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Failure {
    NotSubscribed,
    NotDefined,
    NotSupported,
}

/// The area that binds one call: the content of INVOKE EXT (table 9).
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Selection {
    pub number: u8,
    pub area: Area,
    /// The network whose cells are meant by names without a network.
    pub defined_in: Mni,
    /// Who may take part from outside: the caller and the important users, under inhibition.
    pub exempt: Vec<Tsi>,
}

/// How a network lies towards an area.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Overlap {
    Inside,
    Partly,
    Outside,
}

/// Whether an area number restricts a call at all (rule A1).
pub(crate) fn is_selection(number: u8) -> bool {
    (1..EVERYWHERE).contains(&number)
}

/// Actions 212 and 2211: the area that `number` stands for in a profile of network `home`.
pub(crate) fn invoke(number: u8, profile: &Profile, home: Mni) -> Result<Option<Selection>, Failure> {
    if !is_selection(number) {
        return Ok(None);
    }
    let areas = profile.areas.as_ref().ok_or(Failure::NotSubscribed)?;
    let area = areas.get(&number).ok_or(Failure::NotDefined)?.clone();
    Ok(Some(Selection { number, area, defined_in: home, exempt: Vec::new() }))
}

/// Takes the `second` place's definition where the `first` has none. If both fail, the failure is
/// that of the one that got further.
pub(crate) fn or_else(
    first: Result<Option<Selection>, Failure>,
    second: Result<Option<Selection>, Failure>,
) -> Result<Option<Selection>, Failure> {
    match (first, second) {
        (Err(Failure::NotSubscribed), second) | (Err(_), second @ Ok(Some(_))) => second,
        (first, _) => first,
    }
}

impl Selection {
    /// Action 251: whether a cell of `network` lies inside.
    pub fn covers(&self, network: Mni, site: &Site) -> bool {
        match (&self.area, site.position) {
            (Area::Cells(names), _) => names.iter().any(|name| {
                *name == format!("{network}/{}", site.name)
                    || (network == self.defined_in && *name == site.name)
            }),
            (Area::Networks(networks), _) => networks.contains(&network),
            (Area::Circle { centre, km }, Some(at)) => distance(at, *centre) <= *km,
            (Area::Rectangle { from, to }, Some(at)) => {
                // East and west are counted the short way round, so that it may span the date line.
                let between = |x: f64, a: f64, b: f64| a.min(b) <= x && x <= a.max(b);
                between(at.0, from.0, to.0) && between(east(*from, at), 0.0, east(*from, *to))
            }
            (Area::Corridor { line, km }, Some(at)) => {
                line.iter().any(|&point| distance(at, point) <= *km)
                    || line.windows(2).any(|ends| distance_to_segment(at, ends[0], ends[1]) <= *km)
            }
            _ => false,
        }
    }

    /// Whether `user` may take part in that cell.
    pub fn admits(&self, user: Tsi, network: Mni, site: &Site) -> bool {
        self.exempt.contains(&user) || self.covers(network, site)
    }

    /// Whether these cells can be placed at all: a shape needs some to have a position.
    pub fn is_decidable(&self, sites: &[Site]) -> bool {
        matches!(self.area, Area::Cells(_) | Area::Networks(_))
            || sites.iter().any(|site| site.position.is_some())
    }

    /// Action 2221: how a network with these cells lies.
    pub fn overlap(&self, network: Mni, sites: &[Site]) -> Overlap {
        match sites.iter().filter(|site| self.covers(network, site)).count() {
            0 => Overlap::Outside,
            inside if inside == sites.len() => Overlap::Inside,
            _ => Overlap::Partly,
        }
    }
}

/// Degrees of longitude from `from` to `to`, between -180 and 180.
fn east(from: Position, to: Position) -> f64 {
    (to.1 - from.1 + 180.0).rem_euclid(360.0) - 180.0
}

/// The great-circle distance in km.
fn distance(a: Position, b: Position) -> f64 {
    let haversine = |degrees: f64| (degrees.to_radians() / 2.0).sin().powi(2);
    let h = haversine(b.0 - a.0) + a.0.to_radians().cos() * b.0.to_radians().cos() * haversine(b.1 - a.1);
    2.0 * EARTH_RADIUS_KM * h.sqrt().min(1.0).asin()
}

/// In km, on the plane that touches the earth at `at`: close enough for the width of a corridor.
fn distance_to_segment(at: Position, from: Position, to: Position) -> f64 {
    let project = |point: Position| {
        let km = |degrees: f64| degrees.to_radians() * EARTH_RADIUS_KM;
        (km(east(at, point)) * at.0.to_radians().cos(), km(point.0 - at.0))
    };
    let ((x, y), (x1, y1)) = (project(from), project(to));
    let (dx, dy) = (x1 - x, y1 - y);
    let along = (-(x * dx + y * dy) / (dx * dx + dy * dy).max(f64::MIN_POSITIVE)).clamp(0.0, 1.0);
    (x + along * dx).hypot(y + along * dy)
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOME: Mni = Mni { mcc: 901, mnc: 1 };
    const OTHER: Mni = Mni { mcc: 901, mnc: 2 };

    fn covers(area: Area, network: Mni, position: Option<Position>) -> bool {
        let selection = Selection { number: 1, area, defined_in: HOME, exempt: Vec::new() };
        selection.covers(network, &Site { name: "lab".into(), position })
    }

    #[test]
    fn a_cell_name_belongs_to_one_network() {
        let cells = |name: &str| Area::Cells(vec![name.into()]);
        assert!(covers(cells("lab"), HOME, None) && !covers(cells("lab"), OTHER, None));
        assert!(covers(cells("901-2/lab"), OTHER, None) && !covers(cells("901-2/lab"), HOME, None));
    }

    #[test]
    fn shapes_are_measured_on_the_globe() {
        // A degree of latitude is 111.2 km; one of longitude is half that at 60 degrees north.
        let circle = |km| Area::Circle { centre: Position(60.0, 0.0), km };
        let at = Some(Position(60.0, 1.0));
        assert!(covers(circle(56.0), HOME, at) && !covers(circle(55.0), HOME, at));
        assert!(!covers(circle(1e5), HOME, None));
        let corridor = |km| Area::Corridor { line: vec![Position(60.1, -3.0), Position(60.1, 3.0)], km };
        assert!(covers(corridor(11.2), HOME, at) && !covers(corridor(11.0), HOME, at));
        let pacific = || Area::Rectangle { from: Position(10.0, 179.0), to: Position(-10.0, -179.0) };
        assert!(covers(pacific(), HOME, Some(Position(0.0, -179.5))));
        assert!(!covers(pacific(), HOME, Some(Position(0.0, 0.0))));
    }

    #[test]
    fn not_subscribed_and_not_defined_are_told_apart() {
        let mut profile = Profile::default();
        assert_eq!(invoke(1, &profile, HOME), Err(Failure::NotSubscribed));
        assert_eq!([0, 15].map(|number| invoke(number, &profile, HOME)), [Ok(None), Ok(None)]);
        profile.areas = Some([(2, Area::Networks(vec![HOME]))].into());
        assert_eq!(invoke(1, &profile, HOME), Err(Failure::NotDefined));
        assert_eq!(or_else(invoke(1, &profile, HOME), Err(Failure::NotSubscribed)), Err(Failure::NotDefined));
    }
}
