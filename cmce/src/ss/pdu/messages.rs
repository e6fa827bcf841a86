//! The PDUs. Each comment names the tables of SS-PPC, of its 1996 edition and of SS-PC, in that order.

use clearway_air::codec::{Inverted, Nested, flagged, type4};
use clearway_air::{CallId, Crv, numbered, pdu};

use super::codings::{Action, Settings, Users, only};
use super::{DefinitionResult, Identities, InterrogationResult, PreemptedParty, Setting, SsService};

numbered! {
    /// The action type of the 1996 edition's DEFINE (its table 19). Elsewhere it is always `Definition`.
    pub enum Purpose {
        Definition = 1,
        Activation = 9,
        Deactivation = 10,
    }
}

pdu! {
    /// Tables 16, 11 and 9. In the 1996 edition a definition has no `deactivate`, and an activation or
    /// deactivation is never delivered.
    pub struct Define {
        service: SsService = Nested,
        purpose: Purpose = Action::Define.of(service),
        users: Identities = Users(*service),
        deactivate: bool = only(!service.is_1996() || *purpose != Purpose::Definition, 1),
        settings: Vec<Setting> = Settings(Action::Define, *service),
        deliver: bool = only(!service.is_1996() || *purpose == Purpose::Definition, Inverted),
        acknowledge: bool = only(!service.is_1996() || *purpose == Purpose::Definition, Inverted),
    } options {} elements {}

    /// Tables 17, 12 and 10.
    pub struct DefineAck {
        service: SsService = Nested,
        purpose: Purpose = Action::DefineAck.of(service),
        users: Identities = Users(*service),
        deactivated: bool = only(!service.is_1996(), 1),
        result: DefinitionResult = 3,
    } options {} elements {}

    /// Ours, with [`SsService::Area`]: a [`DefineAck`] with the area numbers that a positive result holds
    /// for (EN 300 392-11-8, table 4). Read as a [`DefineAck`], it has them as an element to pass over.
    #[non_exhaustive]
    pub struct AreaDefineAck {
        service: SsService = Nested,
        pdu_type: () = Action::DefineAck.of(service),
        users: Identities = Users(*service),
        deactivated: bool = 1,
        result: DefinitionResult = 3,
    } options {} elements {
        areas: Vec<u8> = type4(1, 4),
    }

    /// Tables 14, 13 (DEFINE-USER) and 7.
    pub struct Assign {
        service: SsService = Nested,
        pdu_type: () = Action::Assign.of(service),
        users: Identities = only(service.assignment_names_users(), Users(*service)),
        deactivated: bool = only(!service.is_1996(), 1),
        settings: Vec<Setting> = Settings(Action::Assign, *service),
        acknowledge: bool = Inverted,
    } options {} elements {}

    /// Tables 15, 14 (DEFINE-USER-ACK) and 8.
    pub struct AssignAck {
        service: SsService = Nested,
        pdu_type: () = Action::AssignAck.of(service),
        users: Identities = only(service.assignment_names_users(), Users(*service)),
        deactivated: bool = only(!service.assignment_names_users(), 1),
        settings: Vec<Setting> = only(!service.assignment_names_users(), Settings(Action::AssignAck, *service)),
        result: DefinitionResult = 3,
    } options {} elements {}

    /// Tables 18, 15 and 11.
    pub struct Interrogate {
        service: SsService = Nested,
        pdu_type: () = Action::Interrogate.of(service),
        users: Identities = Users(*service),
    } options {} elements {}

    /// Tables 19, 16 and 12. `deliver` and `acknowledge` are as the last definition asked.
    pub struct InterrogateAck {
        service: SsService = Nested,
        pdu_type: () = Action::InterrogateAck.of(service),
        users: Identities = Users(*service),
        result: InterrogationResult = 3,
        deactivated: bool = only(result.is_accepted(), 1),
        settings: Vec<Setting> = only(result.is_accepted(), Settings(Action::InterrogateAck, *service)),
        deliver: bool = only(result.is_accepted(), Inverted),
        acknowledge: bool = only(result.is_accepted(), Inverted),
    } options {} elements {}

    /// Table 22. The 1996 edition and SS-PC have neither this PDU nor the next three.
    pub struct Withdraw {
        service: SsService = Nested,
        pdu_type: () = Action::Withdraw.of(service),
        users: Identities = Users(*service),
        deliver: bool = Inverted,
        acknowledge: bool = Inverted,
    } options {} elements {}

    /// Table 23.
    pub struct WithdrawAck {
        service: SsService = Nested,
        pdu_type: () = Action::WithdrawAck.of(service),
        users: Identities = Users(*service),
        result: DefinitionResult = 3,
    } options {} elements {}

    /// Table 20.
    pub struct Remove {
        service: SsService = Nested,
        pdu_type: () = Action::Remove.of(service),
        users: Identities = only(service.assignment_names_users(), Users(*service)),
        acknowledge: bool = Inverted,
    } options {} elements {}

    /// Table 21.
    pub struct RemoveAck {
        service: SsService = Nested,
        pdu_type: () = Action::RemoveAck.of(service),
        users: Identities = only(service.assignment_names_users(), Users(*service)),
        result: DefinitionResult = 3,
    } options {} elements {}

    /// Tables 24 and 17.
    pub struct ImpendingPreemption {
        service: SsService = Nested,
        pdu_type: () = Action::ImpendingPreemption.of(service),
        call_id: CallId = only(service.is_1996(), 14),
    } options {
        seconds: Option<u8> = flagged(4),
    } elements {}

    /// Tables 25 and 18 (SUBSCRIBER-PRE-EMPTED).
    pub struct UserPreempted {
        service: SsService = Nested,
        pdu_type: () = Action::UserPreempted.of(service),
        call_id: CallId = only(service.is_1996(), 14),
        parties: Vec<PreemptedParty> = Users(*service),
    } options {} elements {}

    /// Ours, with [`SsService::Crt`]: in a Facility element of a call PDU, asks for that call's retention value.
    pub struct CrvRequest {
        service: SsService = Nested,
        pdu_type: () = Action::CrvRequest.of(service),
        crv: Crv = 2,
    } options {} elements {}

    /// Ours: the value that the call has after a [`CrvRequest`].
    pub struct CrvApplied {
        service: SsService = Nested,
        pdu_type: () = Action::CrvApplied.of(service),
        crv: Crv = 2,
    } options {} elements {}
}
