//! The traffic channels that a call holds, and those that it waits for.

use clearway_air::sap::Assignment;
use clearway_air::{CallId, CellId, Priority, SlotTime, TrafficKind, Tsi, UsageMarker};
use smallvec::SmallVec;

use super::user::User;
use crate::policy::admission::Place;
use crate::resources::{ChannelPool, Ticket};

type Pool = ChannelPool<CallId>;
/// What to tell the cells. Nearly always it is one channel or none.
type Assignments = SmallVec<[(Place, Assignment); 2]>;

/// A channel that a call should have.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Need {
    pub cell: CellId,
    /// In a duplex call each party has its own.
    pub owner: Option<Tsi>,
}

/// How a call asks for the channels that it lacks.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Asking {
    /// An individual call is of no use with only some of them (rule V4).
    AllOrNone,
    CellByCell,
}

/// What a call's channels carry now.
#[derive(Debug, Clone, Copy)]
pub(super) enum Usage {
    HangTime,
    /// With the talker's channel, if it is in this network.
    Simplex(Option<Place>),
    Duplex,
}

/// The last D-SETUP that sent a group to a bearer.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Announcement {
    pub at: SlotTime,
    pub priority: Priority,
    /// The priority that those who are on the channel already have been told.
    pub on_channel: Priority,
    /// Whether it was a reminder, which is sent only once.
    pub is_reminder: bool,
    /// When and how the members of a pre-emptive call are next sought.
    pub next: Option<(SlotTime, Search)>,
}

/// One search for the members of a pre-emptive group call (rule V8).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Search {
    /// Those in lesser calls are told what is coming (rule V7).
    Warn,
    Take,
    /// For any that have missed the call so far.
    Remind,
}

/// A channel that a call holds.
#[derive(Debug, Clone, Copy)]
pub(super) struct Bearer {
    pub place: Place,
    pub marker: UsageMarker,
    pub owner: Option<Tsi>,
    pub since: SlotTime,
    /// Since when handsets may be sent to it: its former users' releases have left (rule V6).
    pub opened: Option<SlotTime>,
    pub announced: Option<Announcement>,
    /// What the cell was last told.
    assignment: Option<Assignment>,
}

impl Bearer {
    pub fn is_open(&self) -> bool {
        self.opened.is_some()
    }

    fn meets(&self) -> Need {
        Need { cell: self.place.cell, owner: self.owner }
    }

    /// A bearer that is not open yet shows its new marker on the downlink, which drives off anyone
    /// who missed the old call's release (M41, M56).
    fn assignment(&self, kind: TrafficKind, usage: Usage) -> Assignment {
        let (downlink, uplink) = match usage {
            _ if !self.is_open() => (true, false),
            Usage::HangTime => (false, false),
            Usage::Simplex(talkers) => (true, talkers == Some(self.place)),
            Usage::Duplex => (true, true),
        };
        Assignment { marker: self.marker, kind, downlink, uplink }
    }
}

#[derive(Debug)]
pub(super) struct Bearers {
    call: CallId,
    held: Vec<Bearer>,
    /// Its requests in the pool, oldest first.
    tickets: Vec<Ticket>,
}

impl Bearers {
    pub fn new(call: CallId) -> Self {
        Self { call, held: Vec::new(), tickets: Vec::new() }
    }

    pub fn held(&self) -> &[Bearer] {
        &self.held
    }

    pub fn open(&self) -> impl Iterator<Item = &Bearer> {
        self.held.iter().filter(|bearer| bearer.is_open())
    }

    pub fn in_cell(&self, cell: CellId) -> Option<&Bearer> {
        self.held.iter().find(|bearer| bearer.place.cell == cell)
    }

    /// The bearer that is, or will be, for this handset.
    pub fn of(&self, user: User) -> Option<&Bearer> {
        let is_for = |bearer: &&Bearer| bearer.owner.is_none_or(|owner| owner == user.tsi);
        self.held.iter().filter(is_for).find(|bearer| bearer.place.cell == user.place.cell)
    }

    pub fn open_for(&self, user: User) -> Option<&Bearer> {
        self.of(user).filter(|bearer| bearer.is_open())
    }

    pub fn is_open_at(&self, place: Place) -> bool {
        self.open().any(|bearer| bearer.place == place)
    }

    /// Whether a request is still in the pool.
    pub fn is_waiting(&self) -> bool {
        !self.tickets.is_empty()
    }

    pub fn waiting_in<'a>(&'a self, pool: &'a Pool) -> impl Iterator<Item = CellId> + 'a {
        self.tickets
            .iter()
            .filter_map(|&ticket| pool.want(ticket))
            .flat_map(|want| want.cells.iter().copied())
    }

    /// Whether it has all that it asked for, and could open it.
    pub fn is_complete(&self, pool: &Pool) -> bool {
        !self.is_waiting() && self.held.iter().all(|bearer| pool.is_clear(bearer.place))
    }

    pub fn can_open(&self, pool: &Pool) -> bool {
        self.held.iter().any(|bearer| !bearer.is_open() && pool.is_clear(bearer.place))
    }

    /// Those of `needs` for which it has no bearer.
    fn missing(&self, needs: &[Need]) -> Vec<Need> {
        let mut met: SmallVec<[Need; 4]> = self.held.iter().map(Bearer::meets).collect();
        met.sort();
        needs.iter().copied().filter(|need| met.binary_search(need).is_err()).collect()
    }

    /// Asks for what is missing of `needs`, which are sorted. A request that is still wanted keeps
    /// its place in the queue. Returns the bearers that it has given back.
    pub fn reconcile(
        &mut self,
        pool: &mut Pool,
        needs: &[Need],
        asking: Asking,
        priority: Priority,
    ) -> Vec<Bearer> {
        let unused = self.give_back(pool, |bearer| needs.binary_search(&bearer.meets()).is_err());
        let missing = self.missing(needs).into_iter().map(|need| need.cell);
        let mut wanted: Vec<Vec<CellId>> = match asking {
            Asking::AllOrNone => vec![missing.collect()],
            Asking::CellByCell => missing.map(|cell| vec![cell]).collect(),
        };
        wanted.retain(|cells| !cells.is_empty());
        for ticket in std::mem::take(&mut self.tickets) {
            let asked = pool.want(ticket).map(|want| &want.cells);
            if let Some(index) = wanted.iter().position(|cells| Some(cells) == asked) {
                wanted.remove(index);
                self.tickets.push(ticket);
            } else {
                pool.dequeue(ticket);
            }
        }
        for cells in wanted {
            self.tickets.push(pool.enqueue(self.call, priority, cells));
        }
        unused
    }

    /// Takes the channels that admission has found for one request, and returns what to tell their
    /// cells. `owned` are the needs of a duplex call's parties.
    pub fn occupy(
        &mut self,
        pool: &mut Pool,
        ticket: Ticket,
        places: &[Place],
        owned: &[Need],
        kind: TrafficKind,
        now: SlotTime,
    ) -> Assignments {
        // A call in many cells comes here once for each, so its other bearers are not looked at.
        if let Ok(index) = self.tickets.binary_search(&ticket) {
            self.tickets.remove(index);
        }
        pool.dequeue(ticket);
        let mut assignments = Assignments::new();
        for &place in places {
            let is_unmet = |need: &&Need| self.held.iter().all(|bearer| bearer.meets() != **need);
            let owner = owned
                .iter()
                .filter(is_unmet)
                .find(|need| need.cell == place.cell)
                .and_then(|need| need.owner);
            let marker = pool.take(place, self.call);
            let bearer =
                Bearer { place, marker, owner, since: now, opened: None, announced: None, assignment: None };
            let assignment = bearer.assignment(kind, Usage::HangTime);
            self.held.push(Bearer { assignment: Some(assignment), ..bearer });
            assignments.push((place, assignment));
        }
        assignments
    }

    /// Opens the bearers whose former users have been released.
    pub fn open_cleared(&mut self, pool: &Pool, now: SlotTime) {
        for bearer in self.held.iter_mut().filter(|bearer| !bearer.is_open() && pool.is_clear(bearer.place)) {
            bearer.opened = Some(now);
        }
    }

    /// The assignments that have changed with `usage`, for their cells.
    pub fn assign(&mut self, kind: TrafficKind, usage: Usage) -> Assignments {
        let mut changed = Assignments::new();
        for bearer in &mut self.held {
            let assignment = bearer.assignment(kind, usage);
            if bearer.assignment.replace(assignment) != Some(assignment) {
                changed.push((bearer.place, assignment));
            }
        }
        changed
    }

    /// Notes a D-SETUP for the bearer at `index` of [`Bearers::held`].
    pub fn announce(&mut self, index: usize, announcement: Announcement) {
        self.held[index].announced = Some(announcement);
    }

    pub fn reprioritize(&self, pool: &mut Pool, priority: Priority) {
        for &ticket in &self.tickets {
            pool.reprioritize(ticket, priority);
        }
    }

    /// Gives the bearers that `chosen` picks back to the pool, and returns them.
    pub fn give_back(&mut self, pool: &mut Pool, chosen: impl Fn(&Bearer) -> bool) -> Vec<Bearer> {
        let given: Vec<Bearer> = self.held.extract_if(.., |bearer| chosen(bearer)).collect();
        for bearer in &given {
            pool.give_back(bearer.place);
        }
        given
    }

    pub fn stop_waiting(&mut self, pool: &mut Pool) {
        for ticket in self.tickets.drain(..) {
            pool.dequeue(ticket);
        }
    }
}

#[cfg(test)]
mod tests {
    use clearway_air::sap::Handle;
    use clearway_air::{Mni, Ssi};

    use super::*;

    const SPEECH: TrafficKind = TrafficKind::Speech;

    fn setting() -> (Pool, Bearers) {
        (Pool::new([1, 1].into_iter()), Bearers::new(CallId(1)))
    }

    fn shared(cell: u16) -> Need {
        Need { cell: CellId(cell), owner: None }
    }

    #[test]
    fn a_request_that_is_still_needed_keeps_its_ticket() {
        let (mut pool, mut bearers) = setting();
        bearers.reconcile(&mut pool, &[shared(0), shared(1)], Asking::CellByCell, Priority(3));
        let kept: Vec<Ticket> = pool.queue(CellId(1)).collect();
        bearers.reconcile(&mut pool, &[shared(1)], Asking::CellByCell, Priority(3));
        assert_eq!((pool.queue(CellId(0)).count(), pool.queue(CellId(1)).collect::<Vec<_>>()), (0, kept));
    }

    #[test]
    fn a_duplex_call_asks_for_both_channels_at_once_and_each_party_owns_one() {
        let (mut pool, mut bearers) = setting();
        let owners = [1, 2].map(|ssi| Some(Tsi { mni: Mni::default(), ssi: Ssi(ssi) }));
        let needs = owners.map(|owner| Need { owner, ..shared(0) });
        bearers.reconcile(&mut pool, &needs, Asking::AllOrNone, Priority(0));
        let [ticket] = pool.queue(CellId(0)).collect::<Vec<_>>()[..] else { panic!("not one request") };
        let places = pool.free(CellId(0));
        bearers.occupy(&mut pool, ticket, &places[..2], &needs, SPEECH, SlotTime(0));
        assert_eq!(bearers.held().iter().map(|bearer| bearer.owner).collect::<Vec<_>>(), owners);
        let given_back = bearers.reconcile(&mut pool, &needs[1..], Asking::AllOrNone, Priority(0));
        assert_eq!((given_back[0].owner, pool.count_free(CellId(0))), (owners[0], 2));
    }

    #[test]
    fn a_bearer_has_no_uplink_until_the_last_calls_release_has_left() {
        let (mut pool, mut bearers) = setting();
        let place = pool.free(CellId(0))[0];
        pool.clear_with(place, Handle(1), SlotTime(0));
        bearers.occupy(&mut pool, 0, &[place], &[], SPEECH, SlotTime(0));
        bearers.open_cleared(&pool, SlotTime(1));
        assert_eq!(bearers.assign(SPEECH, Usage::Simplex(Some(place)))[..], []);
        pool.sent(place, Handle(1));
        bearers.open_cleared(&pool, SlotTime(2));
        assert!(bearers.assign(SPEECH, Usage::Simplex(Some(place)))[0].1.uplink);
    }
}
