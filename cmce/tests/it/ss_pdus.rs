//! The bits of each supplementary service PDU, written out from the standards' tables.

use clearway_air::{Area, CallId, Crv, Edition, Mni, Position, Priority, Ssi, Tsi};
use clearway_cmce::pdu::SsBits;
use clearway_cmce::ss::*;

const PPC: SsService = SsService::Ppc(Edition::Of2026);
const OLD: SsService = SsService::Ppc(Edition::Of1996);
const PC: SsService = SsService::Pc;

/// `A` and `B` stand for the SSIs 101 and 199, and `N` for the network 901-9999.
fn bits(text: &str) -> SsBits {
    let text = text.replace('A', "000000000000000001100101").replace('B', "000000000000000011000111");
    text.replace('N', "1110000101 10011100001111").parse().unwrap()
}

fn tsi(ssi: u32) -> Tsi {
    Tsi { mni: Mni { mcc: 901, mnc: 9999 }, ssi: Ssi(ssi) }
}

fn range() -> Identities {
    Identities::Range(tsi(101).into(), tsi(199).into())
}

fn ppc(services: Services, priority: u8, non_member: Option<u8>) -> Setting {
    Setting::Ppc { services, priority: Priority(priority), non_member: non_member.map(Priority) }
}

#[track_caller]
fn up(pdu: impl Into<SsUplink>, text: &str) {
    let pdu = pdu.into();
    assert_eq!(pdu.to_bits(), Ok(bits(text)));
    assert_eq!(SsUplink::from_bits(&bits(text)), Ok(pdu));
}

#[track_caller]
fn down(pdu: impl Into<SsDownlink>, text: &str) {
    let pdu = pdu.into();
    assert_eq!(pdu.to_bits(), Ok(bits(text)));
    assert_eq!(SsDownlink::from_bits(&bits(text)), Ok(pdu));
}

macro_rules! new {
    ($pdu:ident { $($field:ident $(: $value:expr)?),* }) => { $pdu { $($field $(: $value)?,)* ..Default::default() } };
}

#[test]
fn ppc_definition() {
    let (service, users) = (PPC, Identities::List(vec![Ssi(101).into(), tsi(199).into()]));
    let settings = vec![ppc(Services::SPEECH, 14, Some(12)), ppc(Services::DATA, 13, None)];
    up(
        new!(Define { service, users, settings, deliver: true }),
        "010000 00101 0010 A 0 B 1 N 0 10  01 1110 1 1 1100  10 1101 0  0 1 0",
    );
    let result = DefinitionResult::NotAuthorized;
    down(
        new!(DefineAck { service, users: range(), deactivated: true, result }),
        "010000 00110 1111 A 1 N B 1 N 1 100 0",
    );
}

#[test]
fn ppc_assignment() {
    let (service, settings) = (PPC, vec![ppc(Services::ALL, 12, None)]);
    down(
        new!(Assign { service, settings: settings.clone(), acknowledge: true }),
        "010000 00111 0 01 00 1100 0 0",
    );
    up(
        new!(AssignAck { service, settings, result: DefinitionResult::Failed }),
        "010000 01000 0 01 00 1100 011 0",
    );
}

#[test]
fn ppc_withdrawal() {
    let (service, users) = (PPC, || Identities::one(Ssi(101)));
    up(new!(Withdraw { service, users: users(), deliver: true }), "010000 01001 0001 A 0 0 1 0");
    let result = DefinitionResult::UnknownIdentity;
    down(new!(WithdrawAck { service, users: users(), result }), "010000 01010 0001 A 0 101 0");
    down(new!(Remove { service }), "010000 01011 1 0");
    up(new!(RemoveAck { service }), "010000 01100 000 0");
}

#[test]
fn ppc_interrogation() {
    let (service, users) = (PPC, || Identities::one(Ssi(101)));
    up(new!(Interrogate { service, users: users() }), "010000 01101 0001 A 0 0");
    let (result, settings) = (InterrogationResult::NotReached, vec![ppc(Services::ALL, 13, None)]);
    down(
        new!(InterrogateAck { service, users: users(), result, settings, deliver: true }),
        "010000 01110 0001 A 0 001 0 01 00 1101 0 0 1 0",
    );
    let result = InterrogationResult::NotDefined;
    down(new!(InterrogateAck { service, users: users(), result }), "010000 01110 0001 A 0 010 0");
}

#[test]
fn notices_of_both_editions() {
    let (new, old, call) = (Edition::Of2026, Edition::Of1996, CallId(41));
    assert_eq!(SsDownlink::impending_preemption(new, call, 3), bits("010000 01111 1 1 0011 0"));
    assert_eq!(SsDownlink::user_preempted(new, call, tsi(101)), bits("010000 10000 00001 1 1 A 1 N 0 0"));
    assert_eq!(
        SsDownlink::impending_preemption(old, call, 99),
        bits("011100 0110 0 00000000101001 1 1 1010 0")
    );
    assert_eq!(SsDownlink::user_preempted(old, call, tsi(101)), bits("011100 0110 1 00000000101001 0 A N 0"));
    down(new!(ImpendingPreemption { service: PPC }), "010000 01111 0");
    down(new!(UserPreempted { service: OLD, call_id: call }), "011100 0110 1 00000000101001 1 0");
}

#[test]
fn the_1996_edition() {
    let (service, one) = (OLD, || Identities::one(tsi(101)));
    let settings = || vec![ppc(Services::SPEECH, 14, None)];
    up(
        new!(Define { service, users: range(), settings: settings(), deliver: true }),
        "011100 0001 0001 A N B N 00 01 1110 0 1 0",
    );
    let purpose = Purpose::Deactivation;
    up(
        new!(Define { service, purpose, users: one(), deactivate: true, settings: settings() }),
        "011100 1010 0000 A N 1 00 01 1110 0",
    );
    down(new!(DefineAck { service, purpose, users: one() }), "011100 1010 0000 A N 000 0");
    down(
        new!(Assign { service, users: one(), settings: settings(), acknowledge: true }),
        "011100 0010 0000 A N 00 01 1110 0 0",
    );
    up(new!(AssignAck { service, users: one() }), "011100 0010 0000 A N 000 0");
    let two = Identities::List(vec![tsi(101).into(), tsi(199).into()]);
    up(new!(Interrogate { service, users: two }), "011100 0011 0010 A N B N 0");
    down(
        new!(InterrogateAck { service, users: one(), settings: settings() }),
        "011100 0011 0000 A N 000 0 00 01 1110 1 1 0",
    );
    assert!(SsUplink::from(new!(Withdraw { service, users: one() })).to_bits().is_err());
}

#[test]
fn priority_call_counts_with_three_bits_only_in_assign() {
    let (service, users) = (PC, || Identities::one(Ssi(101)));
    let settings = || vec![Setting::Pc { services: Services::DATA, high: Priority(8), low: Priority(3) }];
    up(
        new!(Define { service, users: users(), settings: settings() }),
        "001010 00101 0001 A 0 0 01 010 1000 0011 1 1 0",
    );
    down(new!(DefineAck { service, users: users() }), "001010 00110 0001 A 0 0 000 0");
    down(new!(Assign { service, settings: settings() }), "001010 00111 0 001 010 1000 0011 1 0");
    up(new!(AssignAck { service, settings: settings() }), "001010 01000 0 01 010 1000 0011 000 0");
    up(new!(Interrogate { service, users: users() }), "001010 01101 0001 A 0 0");
    down(
        new!(InterrogateAck { service, users: users(), settings: settings() }),
        "001010 01110 0001 A 0 000 0 01 010 1000 0011 1 1 0",
    );
}

#[test]
fn our_pdu_for_retention_and_areas() {
    let (service, users) = (SsService::Crt, || Identities::one(Ssi(101)));
    up(new!(CrvRequest { service, crv: Crv(2) }), "110000 11111111 011000 10001 10 0");
    assert_eq!(SsDownlink::crv_applied(Crv(1)), bits("110000 11111111 011000 10010 01 0"));
    let settings = vec![Setting::Crv { services: Services::ALL, default: Crv(1), max: Crv(3) }];
    up(
        new!(Define { service, users: users(), settings }),
        "110000 11111111 011000 00101 0001 A 0 0 01 00 01 11 1 1 0",
    );
    let settings = vec![Setting::Area { number: 2, shape: (&Area::Cells(vec!["a".into()])).into() }];
    down(
        new!(Assign { service: SsService::Area, users: users(), settings }),
        "110000 11111111 001000 00111 0001 A 0 0 0001 0010 001 000001 0000001 01100001 1 0",
    );
    let circle = Area::Circle { centre: Position(52.37, -4.9), km: 3.5 };
    assert_eq!(Shape::from(&circle).area(), Some(circle));
}

#[test]
fn what_is_not_supported_is_refused_once() {
    let answer = |text| Refusal::answering(&bits(text)).map(|r| SsDownlink::from(r).to_bits().unwrap());
    assert_eq!(answer("010110 00111 0"), Some(bits("010110 00000 0")));
    assert_eq!(answer("010000 11110 0"), Some(bits("010000 00001 11110 0")));
    assert_eq!(answer("001000 00101 0"), Some(bits("001000 00001 00101 0")));
    assert_eq!(answer("011000 01101 0"), Some(bits("011000 00001 01101 0")));
    assert_eq!(answer("110000 00000111 0101010"), Some(bits("110000 00000 0")));
    assert_eq!(answer("011100 0100 00"), Some(bits("011100 0000 0")));
    assert_eq!(answer("010110 00000 0"), None);
    down(Refusal { ss_type: 16, reason: Reason::IsiProblem }, "010000 00010 0");
}
