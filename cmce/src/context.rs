//! What every procedure works with: the time, the settings, the channels, and the way out.

use std::collections::{BTreeMap, VecDeque};

use clearway_air::sap::{Handle, Message, Request};
use clearway_air::{CallId, CellId, Mni, Roster, SlotTime, Ssi, Tsi};

use crate::channels::Channels;
use crate::peer::{Body, Peer, PeerMessage};
use crate::policy::admission::Place;
use crate::policy::area::Site;
use crate::ss::Supplementary;
use crate::{Directory, Event, Role, Settings};

/// Longer than any message lives in a cell. A report that is later still has been lost.
const REPORT_WITHIN: u64 = 60 * SlotTime::MULTIFRAME;

#[derive(Debug, Clone, PartialEq)]
pub enum Output {
    Request(CellId, Request),
    /// The answer to a U-RESTORE, for the MLE to wrap: `sdu` is D-CALL RESTORE without its
    /// discriminator, or empty if the call cannot be restored.
    Restoration(CellId, Message),
    Peer(Mni, PeerMessage),
    Event(Event),
    /// This handset's link has acknowledged an assignment of this service.
    Assigned(Supplementary, Ssi),
}

/// Why a report on a message was asked for.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Purpose {
    Signal { call: CallId, pdu: &'static str, step: Step, to: Ssi, place: Place },
    ShortData(Tsi),
    Assignment(Supplementary, Ssi),
}

/// The part that a PDU plays in setting a call up.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Step {
    Page,
    /// It tells the caller its call identifier.
    Identify,
    Connect,
    Other,
}

/// What one call cannot do by itself, and leaves to the switch.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Effect {
    /// Let it take its next step, once the admissions that are due have been decided.
    Advance(CallId),
    Enrolled(CallId, Tsi),
    /// Take its members in this cell from their other calls (rule V8).
    ClaimMembers(CallId, CellId),
    Ended(CallId),
}

#[derive(Debug)]
pub(crate) struct World {
    pub now: SlotTime,
    pub settings: Settings,
    pub directory: Directory,
    pub peers: BTreeMap<Mni, Peer>,
    pub channels: Channels,
    pub effects: VecDeque<Effect>,
    pub output: VecDeque<Output>,
    reports: BTreeMap<Handle, (SlotTime, Purpose)>,
    last_handle: u32,
}

/// The world, and the register that mobility management lends for one step.
pub(crate) struct Cx<'a> {
    pub world: &'a mut World,
    pub roster: &'a dyn Roster,
}

impl std::ops::Deref for Cx<'_> {
    type Target = World;

    fn deref(&self) -> &World {
        self.world
    }
}

impl std::ops::DerefMut for Cx<'_> {
    fn deref_mut(&mut self) -> &mut World {
        self.world
    }
}

impl World {
    pub fn new(settings: Settings, directory: Directory, now: SlotTime) -> Self {
        Self {
            now,
            channels: Channels::new(settings.cells.iter().map(|(_, carriers)| *carriers)),
            settings,
            directory,
            peers: BTreeMap::new(),
            effects: VecDeque::new(),
            output: VecDeque::new(),
            reports: BTreeMap::new(),
            last_handle: 0,
        }
    }

    pub fn with<'a>(&'a mut self, roster: &'a dyn Roster) -> Cx<'a> {
        Cx { world: self, roster }
    }

    pub fn home(&self) -> Mni {
        self.settings.mni
    }

    pub fn ours(&self, ssi: Ssi) -> Tsi {
        Tsi { mni: self.home(), ssi }
    }

    pub fn site(&self, cell: CellId) -> &Site {
        &self.settings.cells[cell.index()].0
    }

    pub fn is_echo(&self, identity: Tsi) -> bool {
        self.settings.echo.is_some_and(|echo| identity == self.ours(echo))
    }

    pub fn in_seconds(&self, seconds: f64) -> SlotTime {
        self.now + SlotTime::slots(seconds)
    }

    pub fn has_passed(&self, seconds: f64, since: SlotTime) -> bool {
        self.now.since(since) >= SlotTime::slots(seconds)
    }

    pub fn emit(&mut self, event: Event) {
        self.output.push_back(Output::Event(event));
    }

    pub fn request(&mut self, cell: CellId, request: Request) {
        self.output.push_back(Output::Request(cell, request));
    }

    pub fn tell(&mut self, network: Mni, body: Body) {
        if self.peers.contains_key(&network) {
            self.output.push_back(Output::Peer(network, PeerMessage(Box::new(body))));
        }
    }

    /// A handle under which the report on a message will come back.
    pub fn expect_report(&mut self, purpose: Purpose) -> Handle {
        // The LLC keeps the upper half for itself.
        self.last_handle = (self.last_handle + 1) % (1 << 31);
        self.reports.insert(Handle(self.last_handle), (self.now, purpose));
        Handle(self.last_handle)
    }

    pub fn reported(&mut self, handle: Handle) -> Option<Purpose> {
        self.reports.remove(&handle).map(|(_, purpose)| purpose)
    }

    /// The handles whose reports will not come any more.
    pub fn lost_reports(&self) -> Vec<Handle> {
        let lost = self.reports.iter().filter(|(_, (since, _))| self.now.since(*since) > REPORT_WITHIN);
        lost.map(|(&handle, _)| handle).collect()
    }
}

impl Cx<'_> {
    /// What one of our addresses stands for; `None` if that cannot be told.
    pub fn role(&self, ssi: Ssi) -> Option<Role> {
        let in_use = || match self.roster.locate(self.ours(ssi)) {
            clearway_air::Location::Absent => {
                let attached = !self.roster.cells(ssi).is_empty() || !self.roster.networks(ssi).is_empty();
                attached.then_some(Role::Group)
            }
            _ => Some(Role::Subscriber),
        };
        self.directory.role(ssi).or_else(in_use)
    }
}
