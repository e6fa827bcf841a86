//! The handset's functional entities of SS-PPC, SS-PC, SS-CRT and SS-AS: the served and the
//! authorized user, and the pre-empted and remaining ones.

use clearway_air::codec::{CodecError, Element};
use clearway_air::{Crv, Edition, Ssi};
use clearway_cmce::pdu::{Routeing, SsBits, UFacility, UplinkFacility};
use clearway_cmce::ss::{
    AreaDefineAck, AssignAck, CrvRequest, Define, Identities, Identity, Interrogate, Purpose, Reason,
    Refusal, RemoveAck, Services, Setting, SsDownlink, SsService, SsUplink, Withdraw,
};
use serde_json::Value;

use super::Handset;
use crate::action::{Action, ManagedService, Management, Who};
use crate::event::Seen;

impl From<ManagedService> for SsService {
    fn from(service: ManagedService) -> Self {
        match service {
            ManagedService::Pc => Self::Pc,
            ManagedService::Ppc => Self::Ppc(Edition::Of2026),
            ManagedService::Ppc1996 => Self::Ppc(Edition::Of1996),
            ManagedService::Crt => Self::Crt,
            ManagedService::Area => Self::Area,
        }
    }
}

fn name(service: SsService) -> &'static str {
    match service {
        SsService::Pc => "pc",
        SsService::Ppc(Edition::Of1996) => "ppc1996",
        SsService::Ppc(_) => "ppc",
        SsService::Crt => "crt",
        _ => "area",
    }
}

fn edition(service: SsService) -> u16 {
    if service.is_1996() { 1996 } else { 2026 }
}

/// `101,102` or `100-199`.
fn listing(users: &Identities) -> String {
    let numbers: Vec<_> = users.written().iter().map(|identity| identity.ssi.to_string()).collect();
    numbers.join(if matches!(users, Identities::Range(..)) { "-" } else { "," })
}

/// `NotAuthorized` as `not_authorized`.
fn in_words(result: impl std::fmt::Debug) -> String {
    let words = format!("{result:?}").chars().fold(String::new(), |mut words, letter| {
        words.extend(letter.is_uppercase().then_some('_').into_iter().chain(letter.to_lowercase()));
        words
    });
    words.trim_start_matches('_').into()
}

fn settings_of(pdu: &impl Element) -> Value {
    pdu.fields().remove("settings").unwrap_or_else(|| Value::Array(Vec::new()))
}

fn settings(request: &Management) -> Vec<Setting> {
    let services = Services(request.services);
    match request.service {
        ManagedService::Pc => vec![Setting::Pc { services, high: request.high, low: request.low }],
        ManagedService::Ppc | ManagedService::Ppc1996 => {
            vec![Setting::Ppc { services, priority: request.priority, non_member: request.non_member }]
        }
        ManagedService::Crt => vec![Setting::Crv { services, default: request.default, max: request.max }],
        ManagedService::Area => {
            let areas = request.areas.iter();
            areas
                .map(|(number, area)| Setting::Area {
                    number: number.parse().unwrap_or(0),
                    shape: area.into(),
                })
                .collect()
        }
    }
}

/// The Facility element that asks for a call's retention value.
pub(super) fn crv_request(crv: Crv) -> Option<UplinkFacility> {
    let request = CrvRequest { service: SsService::Crt, crv, ..Default::default() };
    Some(UplinkFacility { routeing: Routeing::Here, pdu: SsUplink::from(request).to_bits().ok()? })
}

impl Handset {
    fn users(&self, request: &Management) -> Identities {
        let identity = |who: &Who| {
            let whole = request.service == ManagedService::Ppc1996 || who.network.is_some();
            if whole { who.tsi(self.home()).into() } else { Identity::from(who.ssi) }
        };
        match &request.range {
            Some([first, last]) => Identities::Range(identity(first), identity(last)),
            None => Identities::List(request.users.iter().map(identity).collect()),
        }
    }

    pub(super) fn manage(&mut self, action: &Action) {
        let (Action::Define(request) | Action::Withdraw(request) | Action::Interrogate(request)) = action
        else {
            if let Action::Facility { bits } = action {
                self.post_facility(Routeing::Here, bits.reader().to_bits().map_err(CodecError::from));
            }
            return;
        };
        let (service, users) = (SsService::from(request.service), self.users(request));
        let (deliver, acknowledge) = (request.deliver, request.acknowledge);
        let pdu: SsUplink = match action {
            Action::Define(_) => {
                let purpose = match request.active.filter(|_| service.is_1996()) {
                    Some(true) => Purpose::Activation,
                    Some(false) => Purpose::Deactivation,
                    None => Purpose::Definition,
                };
                let deactivate = request.active == Some(false);
                Define {
                    service,
                    purpose,
                    users,
                    deactivate,
                    settings: settings(request),
                    deliver,
                    acknowledge,
                }
                .into()
            }
            Action::Withdraw(_) => {
                Withdraw { service, users, deliver, acknowledge, ..Default::default() }.into()
            }
            _ => Interrogate { service, users, ..Default::default() }.into(),
        };
        // A request goes to the home of those whom it is about (EN 300 392-9, 7.3).
        let about = request.range.as_ref().map_or(request.users.first(), |range| range.first());
        let routeing = match about.and_then(|who| who.network).filter(|mni| *mni != self.home()) {
            Some(mni) if mni == self.network() => Routeing::Here,
            Some(mni) => Routeing::Network { mni },
            None => self.routeing_home(),
        };
        self.post_facility(routeing, pdu.to_bits());
    }

    fn routeing_home(&self) -> Routeing {
        if self.network() == self.home() { Routeing::Here } else { Routeing::HomeOrEnd }
    }

    fn post_facility(&mut self, routeing: Routeing, pdu: Result<SsBits, CodecError>) {
        match pdu {
            Ok(pdu) => self.post(UFacility { routeing, pdus: vec![pdu], ..Default::default() }),
            Err(_) => self.journal.note(Seen::Unsent { what: "facility" }),
        }
    }

    /// A positive result, and no other, names its areas (EN 300 392-11-8, table 4).
    fn take_area_numbers(&mut self, ack: AreaDefineAck) {
        if ack.result.is_accepted() == ack.areas.is_empty() {
            let detail = format!("DEFINE ACK has the result {:?} and the areas {:?}", ack.result, ack.areas);
            self.journal.breach("W6", detail);
        } else if ack.result.is_accepted() {
            self.journal.note(Seen::AreasDefined { users: listing(&ack.users), areas: ack.areas });
        }
    }

    /// Reads one SS PDU. Gives the event for it, having sent the answer that is due.
    pub(super) fn take_facility(&mut self, bits: &SsBits, to: Ssi, to_group: bool) -> Option<Seen> {
        if let Some(ack) = AreaDefineAck::from_bits(bits) {
            self.take_area_numbers(ack);
        }
        let mut answer = None;
        let pdu = SsDownlink::from_bits(bits);
        let service = pdu.as_ref().ok().and_then(SsDownlink::service);
        if to_group && matches!(service, Some(SsService::Crt | SsService::Area)) {
            self.journal.breach("W6", "the proprietary PDU was sent to a group");
        }
        let seen = match pdu {
            Ok(SsDownlink::DefineAck(ack)) => Seen::Defined {
                service: name(ack.service),
                users: listing(&ack.users),
                result: in_words(ack.result),
            },
            Ok(SsDownlink::WithdrawAck(ack)) => Seen::Withdrawn {
                service: name(ack.service),
                users: listing(&ack.users),
                result: in_words(ack.result),
            },
            Ok(SsDownlink::InterrogateAck(ack)) => Seen::Interrogated {
                service: name(ack.service),
                users: listing(&ack.users),
                result: in_words(ack.result),
                active: ack.result.is_accepted() && !ack.deactivated,
                settings: settings_of(&ack),
            },
            Ok(SsDownlink::Assign(assign)) => {
                let (service, active, settings) = (assign.service, !assign.deactivated, settings_of(&assign));
                let ack = AssignAck {
                    service,
                    users: assign.users,
                    deactivated: !active,
                    settings: assign.settings,
                    ..Default::default()
                };
                answer = assign.acknowledge.then(|| SsUplink::from(ack));
                Seen::Assigned { service: name(service), to, active, settings }
            }
            Ok(SsDownlink::Remove(remove)) => {
                let service = remove.service;
                answer = remove
                    .acknowledge
                    .then(|| RemoveAck { service, users: remove.users, ..Default::default() }.into());
                Seen::Removed { service: name(service), to }
            }
            Ok(SsDownlink::ImpendingPreemption(warning)) => {
                Seen::Warned { seconds: warning.seconds, edition: edition(warning.service) }
            }
            Ok(SsDownlink::UserPreempted(notice)) => Seen::UserPreempted {
                who: notice.parties.iter().find_map(|party| party.identity).map(|identity| identity.ssi),
                edition: edition(notice.service),
            },
            Ok(SsDownlink::CrvApplied(applied)) => Seen::CrvApplied { crv: applied.crv.0 },
            Ok(SsDownlink::Refusal(Refusal { ss_type, reason })) => {
                if to_group {
                    self.journal.breach("W5", "a refusal was sent to a group");
                }
                let reason = match reason {
                    Reason::ServiceNotSupported => "service",
                    Reason::ActionNotSupported(_) => "action",
                    Reason::IsiProblem => "isi",
                };
                Seen::SsRefused { ss_type, reason }
            }
            Ok(_) => return None,
            Err(error) => {
                self.journal.breach("E11", format!("an SS PDU cannot be read: {error}"));
                return None;
            }
        };
        // A group's assignment is acknowledged by each member (EN 300 392-12-10, 5.3.1; EN 300 392-11-8,
        // 5.1.2). Only a refusal is never sent for a group-addressed PDU.
        if let Some(answer) = answer {
            self.post_facility(self.routeing_home(), answer.to_bits());
        }
        Some(seen)
    }
}
