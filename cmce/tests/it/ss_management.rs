//! Definition, distribution, interrogation and routeing, message by message.

use clearway_air::{
    CellId, Crv, Edition, Location, Mni, Priority, Profile, Provision, Roster, Service, SlotTime, Ssi,
    SsiRange, Tsi,
};
use clearway_cmce::pdu::Routeing;
use clearway_cmce::ss::*;
use clearway_cmce::{Definition, Directory, Facet, Value};

const HOME: Mni = Mni { mcc: 901, mnc: 1 };
const ABROAD: Mni = Mni { mcc: 901, mnc: 2 };
const PPC: SsService = SsService::Ppc(Edition::Of2026);
const BOSS: u32 = 1;
const GROUP: u32 = 9001;

/// Registered handsets, each attached to `GROUP`. One that is abroad is at `ABROAD`.
#[derive(Default)]
struct Handsets {
    here: Vec<Tsi>,
    abroad: Vec<Ssi>,
}

impl Roster for Handsets {
    fn identity(&self, ssi: Ssi) -> Tsi {
        self.here.iter().copied().find(|user| user.ssi == ssi).unwrap_or(Tsi { mni: HOME, ssi })
    }
    fn address(&self, identity: Tsi) -> Option<Ssi> {
        self.here.contains(&identity).then_some(identity.ssi)
    }
    fn locate(&self, user: Tsi) -> Location {
        match self.address(user) {
            Some(ssi) => Location::Here { cell: CellId(0), ssi },
            None if self.abroad.contains(&user.ssi) => Location::Network(ABROAD),
            None => Location::Absent,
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
        self.here.iter().map(|user| user.ssi).filter(|_| group == Ssi(GROUP)).collect()
    }
    fn networks(&self, _: Ssi) -> Vec<Mni> {
        Vec::new()
    }
    fn present(&self, ids: SsiRange) -> Vec<Ssi> {
        let all = self.here.iter().map(|user| user.ssi).chain(self.abroad.clone()).chain([Ssi(GROUP)]);
        all.filter(|&ssi| ids.contains(ssi)).collect()
    }
}

struct Network {
    management: Management,
    directory: Directory,
    handsets: Handsets,
    now: SlotTime,
    disk_works: bool,
    in_coverage: bool,
    disk: Vec<Change>,
    to_peers: Vec<SsRelay>,
}

fn tsi(ssi: u32) -> Tsi {
    Tsi { mni: HOME, ssi: Ssi(ssi) }
}

fn range(first: u32, last: u32) -> Identities {
    Identities::Range(Ssi(first).into(), Ssi(last).into())
}

fn list(ssis: &[u32]) -> Identities {
    Identities::List(ssis.iter().map(|&ssi| Ssi(ssi).into()).collect())
}

fn ppc(priority: u8) -> Vec<Setting> {
    vec![Setting::Ppc { services: Services::ALL, priority: Priority(priority), non_member: None }]
}

fn define(users: Identities, priority: u8) -> Define {
    Define { service: PPC, users, settings: ppc(priority), ..Define::default() }
}

impl Network {
    /// `BOSS` is authorized, 100 to 199 are listed, and `BOSS` and 101 are registered.
    fn new(home: Mni) -> Self {
        let mut boss = Profile::default();
        boss.authorized = true;
        let plain = |first, last| Provision {
            ids: SsiRange { first: Ssi(first), last: Ssi(last) },
            profile: Profile::default(),
        };
        let subscribers = [Provision { ids: Ssi(BOSS).into(), profile: boss }, plain(100, 199)];
        Self {
            management: Management::new(home, Edition::Of2026, false),
            directory: Directory::new(home, &subscribers, &[plain(GROUP, GROUP)]),
            handsets: Handsets { here: vec![tsi(BOSS), tsi(101)], abroad: Vec::new() },
            now: SlotTime(0),
            disk_works: true,
            in_coverage: true,
            disk: Vec::new(),
            to_peers: Vec::new(),
        }
    }

    /// Does `action`, serves the disk, and returns what went on the air.
    fn after(&mut self, action: impl FnOnce(&mut Management, &mut Context<'_>)) -> Vec<(u32, SsDownlink)> {
        let cx = &mut Context { directory: &mut self.directory, roster: &self.handsets, now: self.now };
        action(&mut self.management, cx);
        let mut sent = Vec::new();
        while let Some(output) = self.management.poll() {
            match output {
                Output::Air { to, pdu } => sent.push((to.0, SsDownlink::from_bits(&pdu).unwrap())),
                Output::Assign { to, pdu, service } => {
                    sent.push((to.0, SsDownlink::from_bits(&pdu).unwrap()));
                    if self.in_coverage {
                        self.management.reached(service, to);
                    }
                }
                Output::Peer(_, message) => self.to_peers.push(message),
                Output::Commit(ticket, changes) => {
                    self.disk.extend(changes.into_iter().filter(|_| self.disk_works));
                    self.management.committed(cx, ticket, self.disk_works);
                }
                Output::Changed(_) => {}
            }
        }
        sent
    }

    fn ask(&mut self, from: u32, pdu: impl Into<SsUplink>) -> Vec<SsDownlink> {
        let bits = pdu.into().to_bits().unwrap();
        let sent = self.after(|management, cx| management.handle_air(cx, Ssi(from), Routeing::Here, &bits));
        sent.into_iter().inspect(|(to, _)| assert_eq!(*to, from)).map(|(_, pdu)| pdu).collect()
    }

    fn results(&mut self, from: u32, pdu: Define) -> Vec<(Identities, DefinitionResult)> {
        let result = |pdu| {
            if let SsDownlink::DefineAck(ack) = pdu { (ack.users, ack.result) } else { panic!("{pdu:?}") }
        };
        self.ask(from, pdu).into_iter().map(result).collect()
    }

    fn interrogate(&mut self, from: u32, users: Identities) -> Vec<(Identities, InterrogationResult)> {
        let result = |pdu| {
            if let SsDownlink::InterrogateAck(ack) = pdu {
                (ack.users, ack.result)
            } else {
                panic!("{pdu:?}")
            }
        };
        self.ask(from, Interrogate { service: PPC, pdu_type: (), users }).into_iter().map(result).collect()
    }

    fn wait(&mut self, seconds: f64) -> Vec<(u32, SsDownlink)> {
        let frames = 0..SlotTime::slots(seconds) / 4;
        frames
            .flat_map(|_| {
                self.now += 4;
                self.after(Management::tick)
            })
            .collect()
    }

    fn ppc_of(&self, ssi: u32) -> Option<u8> {
        let profile = self.directory.service_profile(tsi(ssi), Service::Speech);
        profile.ppc.filter(|_| !profile.ppc_deactivated).map(|priority| priority.0)
    }
}

#[test]
fn each_outcome_gets_one_answer() {
    use DefinitionResult::*;
    let mut network = Network::new(HOME);
    assert_eq!(
        network.results(BOSS, define(list(&[101, 50, 102, 51]), 15)),
        [(list(&[101, 102]), ValuesChanged), (list(&[50, 51]), UnknownIdentity)]
    );
    assert_eq!(
        network.results(BOSS, define(range(150, 250), 12)),
        [(range(150, 199), Accepted), (range(200, 250), UnknownIdentity)]
    );
    assert_eq!([101, 150, 200].map(|ssi| network.ppc_of(ssi)), [Some(14), Some(12), None]);
    assert_eq!(network.results(BOSS, define(list(&[103]), 5)), [(list(&[103]), InvalidParameters)]);
    assert_eq!(network.results(BOSS, define(range(9, 3), 12)), [(range(9, 3), InvalidParameters)]);
    assert_eq!(
        network.results(BOSS, define(list(&[]), 12)),
        [(Identities::one(tsi(BOSS)), InvalidParameters)]
    );
    assert_eq!(network.results(101, define(list(&[101]), 13)), [(list(&[101]), NotAuthorized)]);
}

#[test]
fn a_definition_that_the_disk_refuses_does_not_act() {
    let mut network = Network::new(HOME);
    network.disk_works = false;
    assert_eq!(network.results(BOSS, define(list(&[101]), 13)), [(list(&[101]), DefinitionResult::Failed)]);
    assert_eq!(network.ppc_of(101), None);
}

#[test]
fn deactivation_and_withdrawal_end_the_priority() {
    let mut network = Network::new(HOME);
    network.ask(BOSS, define(list(&[101, 102]), 13));
    network.ask(BOSS, Define { deactivate: true, ..define(list(&[101]), 13) });
    network.ask(BOSS, Withdraw { service: PPC, users: list(&[102]), ..Withdraw::default() });
    assert_eq!([101, 102].map(|ssi| network.ppc_of(ssi)), [None, None]);
    let asked = network.ask(BOSS, Interrogate { service: PPC, pdu_type: (), users: list(&[101, 102]) });
    assert!(
        matches!(&asked[..], [SsDownlink::InterrogateAck(gone)] if gone.result == InterrogationResult::NotDefined)
    );
}

#[test]
fn a_deactivation_that_the_first_release_stored_counts_as_no_definition() {
    let mut network = Network::new(HOME);
    network.ask(BOSS, define(list(&[101]), 13));
    let stored = [Service::Speech, Service::Data].map(|service| {
        let (facet, value) = (Facet::PpcDeactivated(service), Some(Value::Flag));
        Change::Define(Definition { ids: Ssi(101).into(), facet, value })
    });
    network.after(|management, cx| management.restore(cx, stored));
    assert_eq!(network.interrogate(BOSS, list(&[101]))[0].1, InterrogationResult::NotDefined);
    network.ask(BOSS, define(list(&[101]), 12));
    assert_eq!(network.ppc_of(101), Some(12));
}

#[test]
fn a_user_who_cannot_accept_its_assignment_is_reported_as_not_reached() {
    let mut network = Network::new(HOME);
    assert_eq!(
        network.ask(BOSS, Define { deliver: true, acknowledge: true, ..define(list(&[101]), 13) }),
        []
    );
    assert!(matches!(network.wait(1.0)[..], [(101, SsDownlink::Assign(_))]));
    network.ask(101, Refusal { ss_type: 16, reason: Reason::ServiceNotSupported });
    let ack = DefineAck {
        service: PPC,
        users: list(&[101]),
        result: DefinitionResult::NotReached,
        ..DefineAck::default()
    };
    assert_eq!(network.wait(0.1), [(BOSS, ack.into())]);
    assert_eq!(network.ppc_of(101), Some(13));
}

#[test]
fn no_range_of_areas_subscribes_those_in_its_gaps() {
    let mut network = Network::new(HOME);
    for ssi in (100..200).step_by(2) {
        let (facet, value) = (Facet::AreaSubscribed, Some(Value::Flag));
        network.directory.define(Definition { ids: Ssi(ssi).into(), facet, value });
    }
    let settings = vec![Setting::Area { number: 1, shape: Shape::Networks { networks: vec![HOME] } }];
    let results =
        network.results(BOSS, Define { service: SsService::Area, settings, ..define(range(100, 199), 0) });
    for ssi in 100..200 {
        let is_accepted =
            results.iter().any(|(users, result)| users.contains(Ssi(ssi)) && result.is_accepted());
        let areas = network.directory.profile(tsi(ssi)).areas;
        assert_eq!(areas.map(|areas| areas.len()), (ssi % 2 == 0).then_some(is_accepted.into()), "{ssi}");
    }
    assert_eq!(results.last(), Some(&(range(131, 199), DefinitionResult::Failed)));
}

#[test]
fn a_served_user_interrogates_only_itself_and_its_groups() {
    use InterrogationResult::*;
    let mut network = Network::new(HOME);
    network.ask(BOSS, define(range(100, 199), 13));
    assert_eq!(
        network.interrogate(101, range(0, Ssi::ALL.0)),
        [
            (range(0, 100), NotAuthorized),
            (list(&[101]), Accepted),
            (range(102, GROUP - 1), NotAuthorized),
            (list(&[GROUP]), NotDefined),
            (range(GROUP + 1, Ssi::ALL.0), NotAuthorized)
        ]
    );
}

#[test]
fn the_whole_range_costs_a_few_intervals_among_many_subscribers() {
    let mut network = Network::new(HOME);
    let mut profile = Profile::default();
    profile.authorized = true;
    let scattered: Vec<_> =
        (0..5000).map(|n| Provision { ids: Ssi(1 + 2 * n).into(), profile: profile.clone() }).collect();
    network.directory.provision(&scattered, &[]);
    let all = || range(0, Ssi::ALL.0);
    assert_eq!(
        network.interrogate(BOSS, all()).last(),
        Some(&(range(32, Ssi::ALL.0), InterrogationResult::Failed))
    );
    assert_eq!(network.results(BOSS, define(all(), 12)), [(all(), DefinitionResult::Accepted)]);
    assert_eq!(network.disk.len(), 9);
    assert_eq!(network.interrogate(BOSS, all()), [(all(), InterrogationResult::Accepted)]);
}

#[test]
fn an_assignment_waits_through_a_restart_and_is_repeated_until_acknowledged() {
    let mut before = Network::new(HOME);
    before.ask(BOSS, Define { deliver: true, acknowledge: true, ..define(list(&[102]), 13) });
    assert_eq!(before.wait(1.0), []);

    let mut network = Network::new(HOME);
    network.after(|management, cx| management.restore(cx, before.disk));
    assert_eq!(network.interrogate(BOSS, list(&[102]))[0].1, InterrogationResult::NotReached);
    network.handsets.here.push(tsi(102));
    network.after(|management, cx| management.attached(cx, tsi(102)));
    let assign =
        (102, Assign { service: PPC, settings: ppc(13), acknowledge: true, ..Assign::default() }.into());
    assert_eq!(network.wait(11.0), [assign.clone(), assign]);
    network.ask(102, AssignAck { service: PPC, settings: ppc(13), ..AssignAck::default() });
    assert_eq!(network.wait(30.0), []);
    assert_eq!(network.interrogate(BOSS, list(&[102]))[0].1, InterrogationResult::Accepted);
}

#[test]
fn an_assignment_that_asks_for_no_answer_is_delivered_only_when_the_link_says_so() {
    let mut network = Network::new(HOME);
    network.in_coverage = false;
    network.ask(BOSS, Define { deliver: true, acknowledge: false, ..define(list(&[101]), 13) });
    assert_eq!(network.wait(60.0).len(), 3);
    assert_eq!(network.interrogate(BOSS, list(&[101]))[0].1, InterrogationResult::NotReached);
    network.in_coverage = true;
    network.after(|management, cx| management.attached(cx, tsi(101)));
    assert_eq!(network.wait(60.0).len(), 1);
    assert_eq!(network.interrogate(BOSS, list(&[101]))[0].1, InterrogationResult::Accepted);
}

#[test]
fn a_groups_assignment_is_repeated_for_a_newcomer_without_asking_all_to_answer() {
    let mut network = Network::new(HOME);
    let assign = |acknowledge| {
        (GROUP, Assign { service: PPC, settings: ppc(13), acknowledge, ..Assign::default() }.into())
    };
    network.ask(BOSS, Define { deliver: true, acknowledge: true, ..define(list(&[GROUP]), 13) });
    assert_eq!(network.wait(1.0), [assign(true)]);
    network.ask(101, AssignAck { service: PPC, settings: ppc(13), ..AssignAck::default() });
    network.after(|management, cx| management.attached(cx, tsi(101)));
    assert_eq!(network.wait(30.0), [assign(false)]);
}

#[test]
fn a_1996_deactivation_brings_the_definition_back() {
    let mut network = Network::new(HOME);
    let mut ask = |purpose, priority| {
        let (service, deactivate) = (SsService::Ppc(Edition::Of1996), purpose == Purpose::Deactivation);
        let users = Identities::one(tsi(101));
        network.ask(BOSS, Define { service, purpose, deactivate, ..define(users, priority) });
        network.ppc_of(101)
    };
    assert_eq!(ask(Purpose::Definition, 12), Some(12));
    assert_eq!(ask(Purpose::Activation, 14), Some(14));
    assert_eq!(ask(Purpose::Deactivation, 14), Some(12));
    assert_eq!(ask(Purpose::Activation, 14), Some(14));
    assert_eq!(ask(Purpose::Definition, 13), Some(13));
}

#[test]
fn answers_and_assignments_keep_the_edition_of_their_request() {
    let mut network = Network::new(HOME);
    let (service, users) = (SsService::Ppc(Edition::Of1996), Identities::one(tsi(GROUP)));
    let answers = network.ask(BOSS, Define { service, deliver: true, ..define(users.clone(), 14) });
    assert_eq!(answers[0].service(), Some(service));
    assert_eq!(
        network.wait(1.0),
        [(GROUP, Assign { service, users, settings: ppc(14), ..Assign::default() }.into())]
    );
}

#[test]
fn our_own_pdu_goes_only_to_handsets_that_have_used_it() {
    let mut network = Network::new(HOME);
    let settings = vec![Setting::Crv { services: Services::ALL, default: Crv(1), max: Crv(2) }];
    network.ask(
        BOSS,
        Define { service: SsService::Crt, users: list(&[101]), settings, deliver: true, ..Define::default() },
    );
    assert_eq!(network.wait(1.0), []);
    network.ask(101, CrvRequest { service: SsService::Crt, ..CrvRequest::default() });
    assert!(matches!(network.wait(1.0)[..], [(101, SsDownlink::Assign(_))]));
}

#[test]
fn a_request_goes_home_and_fails_as_an_isi_problem() {
    let (mut home, mut visited) = (Network::new(HOME), Network::new(ABROAD));
    home.handsets = Handsets { here: Vec::new(), abroad: vec![Ssi(BOSS)] };
    let users = Identities::one(tsi(101));
    assert_eq!(visited.ask(BOSS, define(users.clone(), 13)), []);
    home.after(|management, cx| management.handle_peer(cx, ABROAD, visited.to_peers.remove(0)));
    let answers = visited.after(|management, cx| management.handle_peer(cx, HOME, home.to_peers.remove(0)));
    assert_eq!(
        answers,
        [(BOSS, DefineAck { service: PPC, users: users.clone(), ..DefineAck::default() }.into())]
    );
    assert_eq!(home.ppc_of(101), Some(13));

    // A network cannot speak for a subscriber who is not registered there.
    home.handsets.abroad.clear();
    visited.ask(BOSS, define(users, 14));
    home.after(|management, cx| management.handle_peer(cx, ABROAD, visited.to_peers.remove(0)));
    assert_eq!(home.ppc_of(101), Some(13));
    assert_eq!(visited.wait(6.0), [(BOSS, Refusal { ss_type: 16, reason: Reason::IsiProblem }.into())]);
}
