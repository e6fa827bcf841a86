//! A small network for the parts' tests.

use clearway_air::{
    CellId, Edition, Location, Mni, Priority, Profile, Provision, Roster, SlotTime, Ssi, SsiRange, Tsi,
};

use super::interface::{Context, Requester, Via};
use super::pdu::{Define, Identities, Services, Setting, SsService};
use super::requests::Authority;
use crate::Directory;

pub const HOME: Mni = Mni { mcc: 901, mnc: 1 };
pub const ABROAD: Mni = Mni { mcc: 901, mnc: 2 };
pub static LISTED: Authority = Authority { home: HOME, admit_all: false, cells: None };
pub const PPC: SsService = SsService::Ppc(Edition::Of2026);
pub const BOSS: u32 = 1;
pub const GROUP: u32 = 9001;

pub fn tsi(ssi: u32) -> Tsi {
    Tsi { mni: HOME, ssi: Ssi(ssi) }
}

pub fn ids(first: u32, last: u32) -> SsiRange {
    SsiRange { first: Ssi(first), last: Ssi(last) }
}

pub fn range(first: u32, last: u32) -> Identities {
    Identities::Range(Ssi(first).into(), Ssi(last).into())
}

pub fn list(ssis: &[u32]) -> Identities {
    Identities::List(ssis.iter().map(|&ssi| Ssi(ssi).into()).collect())
}

pub fn on_air(ssi: u32) -> Requester {
    Requester { user: tsi(ssi), via: Via::Air(Ssi(ssi)) }
}

pub fn define(users: Identities, priority: u8) -> Define {
    let setting = Setting::Ppc { services: Services::ALL, priority: Priority(priority), non_member: None };
    Define { service: PPC, users, settings: vec![setting], ..Define::default() }
}

/// `BOSS` is authorized, `GROUP` and 100 to 199 are listed, and 100 to 109 have SS-PPC for speech.
pub fn directory() -> Directory {
    let (mut boss, mut preemptive) = (Profile::default(), Profile::default());
    boss.authorized = true;
    preemptive.speech.ppc = Some(Priority(12));
    let plain = |ids| Provision { ids, profile: Profile::default() };
    let subscribers = [
        Provision { ids: ids(BOSS, BOSS), profile: boss },
        plain(ids(100, 199)),
        Provision { ids: ids(100, 109), profile: preemptive },
    ];
    Directory::new(HOME, &subscribers, &[plain(ids(GROUP, GROUP))])
}

/// The handsets that are registered, each of them attached to `GROUP`.
#[derive(Default)]
pub struct Handsets(Vec<Ssi>);

impl Roster for Handsets {
    fn identity(&self, ssi: Ssi) -> Tsi {
        Tsi { mni: HOME, ssi }
    }

    fn address(&self, identity: Tsi) -> Option<Ssi> {
        (identity.mni == HOME).then_some(identity.ssi)
    }

    fn locate(&self, user: Tsi) -> Location {
        match self.address(user) {
            Some(ssi) if self.0.contains(&ssi) => Location::Here { cell: CellId(0), ssi },
            _ => Location::Absent,
        }
    }

    fn groups(&self, _: Ssi) -> Vec<Ssi> {
        vec![Ssi(GROUP)]
    }

    fn location_area(&self, cell: CellId) -> Vec<CellId> {
        vec![cell]
    }

    fn cells(&self, _: Ssi) -> Vec<CellId> {
        vec![CellId(0)]
    }

    fn attached(&self, group: Ssi) -> Vec<Ssi> {
        if group == Ssi(GROUP) { self.0.clone() } else { Vec::new() }
    }

    fn networks(&self, _: Ssi) -> Vec<Mni> {
        Vec::new()
    }

    fn present(&self, ids: SsiRange) -> Vec<Ssi> {
        self.0.iter().copied().chain([Ssi(GROUP)]).filter(|&ssi| ids.contains(ssi)).collect()
    }
}

pub struct World {
    pub directory: Directory,
    pub handsets: Handsets,
}

impl World {
    /// [`directory`], with `BOSS` and 101 registered.
    pub fn new() -> Self {
        Self { directory: directory(), handsets: Handsets(vec![Ssi(BOSS), Ssi(101)]) }
    }

    pub fn at(&mut self, second: f64) -> Context<'_> {
        Context {
            directory: &mut self.directory,
            roster: &self.handsets,
            now: SlotTime(SlotTime::slots(second)),
        }
    }
}
