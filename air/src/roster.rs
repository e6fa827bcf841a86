//! What call control asks of mobility management: who is where.

use crate::{CellId, Mni, Ssi, SsiRange, Tsi};

/// Where a subscriber can be reached.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Location {
    /// Registered here, under this air address.
    Here { cell: CellId, ssi: Ssi },
    /// Ask this network: its home, or the one that it has migrated to.
    Network(Mni),
    /// Not registered, or in a network that cannot be reached.
    Absent,
}

/// The register of handsets and their groups, read-only.
pub trait Roster {
    /// Who is behind an air address. Visitors and foreign groups have aliases (16.4.7, 16.8.7).
    fn identity(&self, ssi: Ssi) -> Tsi;

    /// The air address of a subscriber or group, if it has one here.
    fn address(&self, identity: Tsi) -> Option<Ssi>;

    fn locate(&self, subscriber: Tsi) -> Location;

    /// The air addresses of the groups that a handset is attached to.
    fn groups(&self, handset: Ssi) -> Vec<Ssi>;

    /// `cell`, then the others of its location area, to which an idle handset moves unseen (H5).
    fn location_area(&self, cell: CellId) -> Vec<CellId>;

    /// The cells in which a group may have handsets attached.
    fn cells(&self, group: Ssi) -> Vec<CellId>;

    /// The handsets attached to a group.
    fn attached(&self, group: Ssi) -> Vec<Ssi>;

    /// The other networks in which one of our groups has handsets attached.
    fn networks(&self, group: Ssi) -> Vec<Mni>;

    /// Those of our own `ids` that can be reached: subscribers registered here or abroad, and groups
    /// with handsets attached.
    fn present(&self, ids: SsiRange) -> Vec<Ssi>;

    /// Whether there are signs of handsets that believe themselves registered but are not in the
    /// register, as after a restart that has lost it.
    fn may_lack_handsets(&self) -> bool {
        false
    }
}
