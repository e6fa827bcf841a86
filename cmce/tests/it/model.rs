//! Thousands of seeded mixes of calls, definitions, releases and lost messages, with the rules of
//! admission checked after every step by a model that knows only what call control reports.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use clearway_air::sap::{Delivery, Incoming, Indication, Outcome, Request};
use clearway_air::{
    BurstQuality, CallId, CellId, Channel, Crv, CrvRange, Layer3, Location, Mni, Priority, Roster, Service,
    SlotTime, Ssi, SsiRange, Tsi, UsageMarker,
};
use clearway_cmce::pdu::{
    BasicService, Cause, CmceUplink, Communication, Demand, UConnect, UDisconnect, USetup, UTxCeased,
    UTxDemand,
};
use clearway_cmce::policy::admission::{Place, Plan, Verdict};
use clearway_cmce::policy::area::Site;
use clearway_cmce::{
    CallView, Cmce, Definition, Directory, Event, Explanation, Facet, Output, Phase, Settings, Value,
};
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};

const HOME: Mni = Mni { mcc: 901, mnc: 1 };
const USERS: u32 = 24;
const GROUPS: u32 = 8;
const FIRST_GROUP: u32 = 9000;
const CHANNELS: usize = 3;

/// Each user is in one cell and one group.
struct Users {
    cells: u32,
}

impl Users {
    fn cell(&self, user: Ssi) -> CellId {
        CellId((user.0 / 5 % self.cells) as u16)
    }
}

impl Roster for Users {
    fn identity(&self, ssi: Ssi) -> Tsi {
        Tsi { mni: HOME, ssi }
    }

    fn address(&self, identity: Tsi) -> Option<Ssi> {
        Some(identity.ssi)
    }

    fn locate(&self, Tsi { ssi, .. }: Tsi) -> Location {
        if (1..=USERS).contains(&ssi.0) {
            Location::Here { cell: self.cell(ssi), ssi }
        } else {
            Location::Absent
        }
    }

    fn groups(&self, handset: Ssi) -> Vec<Ssi> {
        vec![Ssi(FIRST_GROUP + handset.0 % GROUPS)]
    }

    fn location_area(&self, cell: CellId) -> Vec<CellId> {
        vec![cell]
    }

    fn cells(&self, group: Ssi) -> Vec<CellId> {
        self.attached(group)
            .into_iter()
            .map(|user| self.cell(user))
            .collect::<BTreeSet<_>>()
            .into_iter()
            .collect()
    }

    fn attached(&self, group: Ssi) -> Vec<Ssi> {
        (1..=USERS).map(Ssi).filter(|user| FIRST_GROUP + user.0 % GROUPS == group.0).collect()
    }

    fn networks(&self, _: Ssi) -> Vec<Mni> {
        Vec::new()
    }

    fn present(&self, ids: SsiRange) -> Vec<Ssi> {
        (1..=USERS).map(Ssi).filter(|&user| ids.contains(user)).collect()
    }
}

#[derive(Default)]
struct Seen {
    preemptions: u32,
    double_preemptions: u32,
    warnings: u32,
    spared: u32,
    queued: u32,
    users_taken: u32,
}

struct Model<'a> {
    cmce: Cmce,
    users: Users,
    random: SmallRng,
    now: SlotTime,
    /// From the events: who holds each channel, and each call's priority and retention value.
    holders: BTreeMap<Place, CallId>,
    strengths: BTreeMap<CallId, (u8, u8)>,
    /// From the events: since when each call has had no talker.
    silent_since: BTreeMap<CallId, Option<SlotTime>>,
    /// From the requests: the marker that each channel shows, and the last that it showed.
    on_air: BTreeMap<Place, (Option<UsageMarker>, UsageMarker)>,
    /// A pre-emptor's channels, until it has taken them.
    owed: BTreeMap<Place, CallId>,
    /// By pre-emptor: when its last warning ends.
    warning_ends: BTreeMap<CallId, SlotTime>,
    reports: VecDeque<(CellId, Indication)>,
    seen: &'a mut Seen,
}

impl<'a> Model<'a> {
    fn new(seed: u64, seen: &'a mut Seen) -> Self {
        let mut random = SmallRng::seed_from_u64(seed);
        let cells = random.random_range(1..=3);
        let mut settings = Settings::default();
        settings.mni = HOME;
        settings.cells =
            (0..cells).map(|cell| (Site { name: cell.to_string(), position: None }, 1)).collect();
        (settings.admit_all, settings.hang_time, settings.queue_timeout, settings.talker_timeout) =
            (true, 3.0, 8.0, 6.0);
        settings.preemption.warning = *[0.0, 0.0, 1.0].choose(&mut random).unwrap();
        settings.preemption.emergency_overrides_retention = random.random_bool(0.2);
        settings.preemption.called_user_from = Priority(random.random_range(12..=14));
        // Close to the wrap of the call identifiers.
        let now = SlotTime(SlotTime::MULTIFRAME * 16_370);
        let mut cmce = Cmce::new(settings, Directory::new(HOME, &[], &[]), now);
        let everyone = SsiRange { first: Ssi(0), last: Ssi::ALL };
        let value = Some(Value::Priority(Priority(14)));
        cmce.directory_mut().define(Definition { ids: everyone, facet: Facet::Ppc(Service::Speech), value });
        Self {
            cmce,
            users: Users { cells },
            random,
            now,
            holders: BTreeMap::new(),
            strengths: BTreeMap::new(),
            silent_since: BTreeMap::new(),
            on_air: BTreeMap::new(),
            owed: BTreeMap::new(),
            warning_ends: BTreeMap::new(),
            reports: VecDeque::new(),
            seen,
        }
    }

    fn send(&mut self, from: Ssi, channel: Channel, pdu: impl Into<CmceUplink>) {
        let sdu = pdu.into().to_sdu().unwrap();
        let incoming =
            Incoming { from: from.into(), channel, time: self.now, quality: BurstQuality::default(), sdu };
        // A tenth is lost, and as many come twice.
        for _ in 0..*[0, 1, 1, 1, 1, 1, 1, 1, 1, 2].choose(&mut self.random).unwrap() {
            self.cmce.handle_indication(self.users.cell(from), &Indication::Received(incoming), &self.users);
            self.check();
        }
    }

    fn act(&mut self) {
        let user = Ssi(self.random.random_range(1..=USERS));
        let group = Ssi(FIRST_GROUP + self.random.random_range(0..GROUPS));
        let priority = Priority(*[0, 3, 7, 11, 12, 13, 14, 15].choose(&mut self.random).unwrap());
        let calls: Vec<CallView> = self.cmce.calls().collect();
        match (self.random.random_range(0..12), calls.choose(&mut self.random)) {
            (0..=2, _) => {
                let kind =
                    *[Communication::Group, Communication::Broadcast].choose(&mut self.random).unwrap();
                let (basic_service, called) = (BasicService::speech(kind), group.into());
                self.send(
                    user,
                    Channel::MCCH,
                    USetup {
                        basic_service,
                        priority,
                        called,
                        request_to_transmit: true,
                        ..Default::default()
                    },
                );
            }
            (3..=5, _) => {
                let (other, duplex) = (Ssi(self.random.random_range(1..=USERS)), self.random.random());
                self.send(
                    user,
                    Channel::MCCH,
                    USetup {
                        priority,
                        called: other.into(),
                        duplex,
                        request_to_transmit: true,
                        ..Default::default()
                    },
                );
                let paged =
                    self.cmce.calls().find(|call| call.caller.ssi == user && call.phase == Phase::Paging);
                if let Some(call) = paged {
                    self.send(
                        other,
                        Channel::MCCH,
                        UConnect { call_id: call.call, duplex, ..Default::default() },
                    );
                }
            }
            (6, _) => {
                let ids = *[user, group].choose(&mut self.random).unwrap();
                let ids = SsiRange { first: ids, last: Ssi(ids.0 + self.random.random_range(0..4)) };
                let value =
                    Some(Value::Crv(CrvRange { default: Crv(self.random.random_range(0..=3)), max: Crv(3) }));
                self.cmce.directory_mut().define(Definition {
                    ids,
                    facet: Facet::Crv(Service::Speech),
                    value,
                });
            }
            (7, Some(call)) => {
                let disconnect =
                    UDisconnect { call_id: call.call, cause: Cause::USER_REQUEST, ..Default::default() };
                self.send(call.caller.ssi, Channel::MCCH, disconnect);
            }
            (8, Some(call)) => self.send(
                call.caller.ssi,
                Channel::MCCH,
                UTxCeased { call_id: call.call, ..Default::default() },
            ),
            (9, Some(call)) => {
                let (demand, channel) =
                    (Demand::Emergency, call.places.first().map_or(Channel::MCCH, |place| place.channel));
                self.send(user, channel, UTxDemand { call_id: call.call, demand, ..Default::default() });
            }
            (10, Some(call)) => {
                self.cmce.request_crv(
                    call.call,
                    call.caller.ssi,
                    Crv(self.random.random_range(0..=3)),
                    &self.users,
                );
            }
            _ => self.cmce.deregistered(self.users.identity(user), &self.users),
        }
        self.check();
        let frames = *[0, 1, 1, 3, 10].choose(&mut self.random).unwrap();
        self.wait(frames);
    }

    fn wait(&mut self, frames: u64) {
        for _ in 0..frames {
            self.now += SlotTime::FRAME;
            self.cmce.tick(self.now, &self.users);
            self.check();
            for (cell, report) in std::mem::take(&mut self.reports) {
                self.cmce.handle_indication(cell, &report, &self.users);
                self.check();
            }
        }
    }

    /// Rule V2, written again from its text.
    fn may_take(&self, priority: u8, victim: CallId) -> bool {
        let (lower, crv) = self.strengths[&victim];
        let strength = [(12, 1), (13, 2), (14, 3), (15, 3)]
            .into_iter()
            .find(|&(at, _)| at == priority)
            .map_or(0, |(_, s)| s);
        let overrides = priority == 15 && self.cmce.settings().preemption.emergency_overrides_retention;
        priority > lower && (strength > crv || overrides)
    }

    fn free_in(&self, cell: CellId) -> usize {
        CHANNELS - self.holders.keys().filter(|place| place.cell == cell).count()
    }

    fn check_decision(&mut self, decision: &Explanation) {
        let victims: Vec<_> =
            decision.candidates.iter().filter(|candidate| candidate.verdict == Verdict::Taken).collect();
        assert_eq!(decision.plan == Plan::Preempt, !victims.is_empty());
        let is_short_without = |spared: CallId| {
            decision.cells.iter().any(|&cell| {
                let freed =
                    victims.iter().filter(|victim| victim.call != spared).flat_map(|victim| &victim.places);
                self.free_in(cell) + freed.filter(|place| place.cell == cell).count()
                    < decision.cells.iter().filter(|&&c| c == cell).count()
            })
        };
        for victim in &victims {
            // Rule V5: an emergency may take another's channel once that has been silent for the hang time.
            let is_silent = self.silent_since.get(&victim.call).is_none_or(|since| {
                since.is_some_and(|since| {
                    self.now.since(since) >= SlotTime::slots(self.cmce.settings().hang_time)
                })
            });
            let is_last_resort =
                (decision.applied.0, victim.priority.0) == (15, 15) && is_silent && !victim.talking;
            assert!(
                self.may_take(decision.applied.0, victim.call) || is_last_resort,
                "against V2: {decision:?}"
            );
            assert!(
                is_short_without(victim.call),
                "a channel was free, or the victim not needed: {decision:?}"
            );
        }
        if decision.warning {
            self.warning_ends.insert(decision.call, self.now + SlotTime::slots(1.0) + SlotTime::FRAME);
        } else {
            self.owed.extend(decision.places.iter().map(|&place| (place, decision.call)));
            self.seen.preemptions += u32::from(!victims.is_empty());
            self.seen.double_preemptions += u32::from(victims.len() > 1);
            self.seen.queued += u32::from(decision.plan == Plan::Queue);
        }
    }

    fn take(&mut self, output: Output) {
        match output {
            Output::Request(cell, Request::Send(message)) => {
                let reached = if let Delivery::Acknowledged { .. } = message.delivery {
                    Outcome::Acknowledged
                } else {
                    Outcome::Sent
                };
                // Some messages fail, and of some nothing is ever heard.
                let outcome = [None, Some(Outcome::Failed)]
                    .get(self.random.random_range(0..20))
                    .copied()
                    .unwrap_or(Some(reached));
                self.reports.extend(
                    message
                        .handle
                        .zip(outcome)
                        .map(|(handle, outcome)| (cell, Indication::Report(handle, outcome, self.now))),
                );
            }
            Output::Request(cell, Request::Assign(channel, assignment)) => {
                assert_ne!(channel, Channel::MCCH);
                let (shown, last) = self.on_air.entry(Place { cell, channel }).or_default();
                let marker = assignment.map(|assignment| assignment.marker);
                assert!(shown.is_none() || marker.is_none() || *shown == marker, "a channel has two calls");
                assert!(shown.is_some() || marker != Some(*last), "a marker is used twice running");
                (*shown, *last) = (marker, marker.unwrap_or(*last));
            }
            Output::Event(Event::CallRequested(call)) => {
                self.strengths.insert(call.call, (call.priority.0, call.crv.0));
            }
            Output::Event(Event::PriorityRaised { call, priority }) => {
                self.strengths.get_mut(&call).unwrap().0 = priority.0
            }
            Output::Event(Event::RetentionChanged { call, crv }) => {
                self.strengths.get_mut(&call).unwrap().1 = crv.0
            }
            Output::Event(Event::Floor { call, talker }) => {
                self.silent_since.insert(call, talker.is_none().then_some(self.now));
            }
            Output::Event(Event::Decision(decision)) => self.check_decision(&decision),
            Output::Event(Event::ChannelTaken { call, place }) => {
                assert_eq!(self.holders.insert(place, call), None, "a channel has two calls");
                assert_eq!(
                    self.owed.remove(&place),
                    Some(call),
                    "the channel was not decided on for this call"
                );
            }
            Output::Event(Event::ChannelFreed { call, place, .. }) => {
                assert_eq!(self.holders.remove(&place), Some(call))
            }
            Output::Event(Event::UserPreempted { call, by, .. }) => {
                assert!(self.strengths[&by].0 >= self.cmce.settings().preemption.called_user_from.0);
                assert!(self.may_take(self.strengths[&by].0, call), "a user was taken against V2");
                self.seen.users_taken += 1;
            }
            Output::Event(Event::Warned { .. }) => self.seen.warnings += 1,
            Output::Event(Event::Spared { .. }) => self.seen.spared += 1,
            _ => {}
        }
    }

    fn check(&mut self) {
        while let Some(output) = self.cmce.poll() {
            self.take(output);
        }
        assert!(self.owed.is_empty(), "pre-empted in vain");
        let calls: Vec<CallView> = self.cmce.calls().collect();
        let held: BTreeMap<_, _> =
            calls.iter().flat_map(|call| call.places.iter().map(|&place| (place, call.call))).collect();
        assert_eq!(held, self.holders);
        assert!(self.on_air.iter().all(|(place, (shown, _))| shown.is_some() == held.contains_key(place)));

        let is_warning =
            |call: &CallView| self.warning_ends.get(&call.call).is_some_and(|&end| self.now <= end);
        for call in calls.iter().filter(|call| !call.waiting_in.is_empty() && !is_warning(call)) {
            // A victim that has been promised to a call that is at least as urgent is not on offer.
            let rivals = calls.iter().any(|other| is_warning(other) && other.priority >= call.priority);
            // An ordinary call also waits behind a duplex call that is short of a channel.
            let behind_duplex = !call.priority.is_preemptive()
                && calls.iter().any(|other| {
                    other.call != call.call && other.waiting_in.len() > 1 && other.priority >= call.priority
                });
            let can_have = |&cell: &CellId| {
                let takeable = self.holders.iter().filter(|&(place, &other)| {
                    place.cell == cell && other != call.call && self.may_take(call.priority.0, other)
                });
                self.free_in(cell) + takeable.count()
                    >= call.waiting_in.iter().filter(|&&c| c == cell).count()
            };
            let could = match call.service.communication {
                Communication::Individual => call.waiting_in.iter().all(can_have),
                _ => call.waiting_in.iter().any(can_have),
            };
            assert!(
                !could || rivals || behind_duplex,
                "it waits although it could have its channels: {call:?}"
            );
        }
    }
}

#[test]
fn admission_keeps_its_rules_in_random_mixes() {
    let mut seen = Seen::default();
    for seed in 0..2000 {
        let _name_the_seed = OnPanic(seed);
        let mut model = Model::new(seed, &mut seen);
        (0..40).for_each(|_| model.act());
        // Left alone, every call ends by its timers.
        for _ in 0..400 {
            model.now += SlotTime::MULTIFRAME;
            model.wait(1);
            if model.cmce.calls().next().is_none() {
                break;
            }
        }
        assert_eq!((model.cmce.calls().collect::<Vec<_>>(), model.holders.len()), (vec![], 0), "a leak");
    }
    let Seen { preemptions, double_preemptions, warnings, spared, queued, users_taken } = seen;
    let counts = [preemptions, double_preemptions, warnings, spared, queued, users_taken];
    assert!(counts.iter().all(|&count| count > 100), "the mixes are too tame to prove much: {counts:?}");
}

struct OnPanic(u64);

impl Drop for OnPanic {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("with seed {}", self.0);
        }
    }
}
