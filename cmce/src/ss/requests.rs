//! What DEFINE, WITHDRAW and INTERROGATE have in common: whom they are about, and who may send them.

use clearway_air::{Area, Mni, Ssi, SsiRange, Tsi};

use super::outcomes::gather;
use super::pdu::{
    Define, DefineAck, DefinitionResult, Identities, Interrogate, InterrogateAck, InterrogationResult,
    SsDownlink, SsService, SsUplink, Withdraw, WithdrawAck,
};
use crate::{Directory, Facet};

/// An SS PDU that asks the home of some identities for an answer.
#[derive(Debug, Clone, PartialEq)]
pub(super) enum Request {
    Define(Define),
    Withdraw(Withdraw),
    Interrogate(Interrogate),
}

impl TryFrom<SsUplink> for Request {
    /// The PDU itself, if it is no request.
    type Error = SsUplink;

    fn try_from(pdu: SsUplink) -> Result<Self, SsUplink> {
        match pdu {
            SsUplink::Define(pdu) => Ok(Self::Define(pdu)),
            SsUplink::Withdraw(pdu) => Ok(Self::Withdraw(pdu)),
            SsUplink::Interrogate(pdu) => Ok(Self::Interrogate(pdu)),
            other => Err(other),
        }
    }
}

impl From<Request> for SsUplink {
    fn from(request: Request) -> Self {
        match request {
            Request::Define(pdu) => pdu.into(),
            Request::Withdraw(pdu) => pdu.into(),
            Request::Interrogate(pdu) => pdu.into(),
        }
    }
}

impl Request {
    pub fn service(&self) -> SsService {
        match self {
            Self::Define(Define { service, .. })
            | Self::Withdraw(Withdraw { service, .. })
            | Self::Interrogate(Interrogate { service, .. }) => *service,
        }
    }

    pub fn users(&self) -> &Identities {
        match self {
            Self::Define(Define { users, .. })
            | Self::Withdraw(Withdraw { users, .. })
            | Self::Interrogate(Interrogate { users, .. }) => users,
        }
    }

    /// The same request, about other identities.
    pub fn about(&self, users: Identities) -> Self {
        match self.clone() {
            Self::Define(pdu) => Self::Define(Define { users, ..pdu }),
            Self::Withdraw(pdu) => Self::Withdraw(Withdraw { users, ..pdu }),
            Self::Interrogate(pdu) => Self::Interrogate(Interrogate { users, ..pdu }),
        }
    }

    /// The answer that gives `users` this result, and no definition.
    pub fn acknowledgement(&self, users: Identities, result: DefinitionResult) -> SsDownlink {
        let service = self.service();
        match self {
            Self::Define(define) => {
                DefineAck { service, purpose: define.purpose, users, deactivated: define.deactivate, result }
                    .into()
            }
            Self::Withdraw(_) => WithdrawAck { service, pdu_type: (), users, result }.into(),
            Self::Interrogate(_) => {
                let result = match result {
                    DefinitionResult::InvalidParameters => InterrogationResult::InvalidParameters,
                    _ => InterrogationResult::Failed,
                };
                InterrogateAck { service, users, result, ..Default::default() }.into()
            }
        }
    }

    /// "Request failed", for all its identities.
    pub fn failure(&self) -> SsDownlink {
        self.acknowledgement(self.users().clone(), DefinitionResult::Failed)
    }

    /// "Parameters not valid". An answer may not be without identities either, so if the request has
    /// none, it names the `sender`.
    pub fn rejection(&self, sender: Tsi) -> SsDownlink {
        let users =
            if self.users().written().is_empty() { Identities::one(sender) } else { self.users().clone() };
        self.acknowledgement(users, DefinitionResult::InvalidParameters)
    }

    /// The identities of each answer. They name the network `home` if the request named a network, as
    /// one from another network always does.
    pub fn gather<T: PartialEq + Clone>(
        &self,
        outcomes: &[(SsiRange, T)],
        home: Mni,
    ) -> Vec<(Identities, T)> {
        let names_network = self.users().written().iter().any(|user| user.extension.is_some());
        gather(outcomes, names_network.then_some(home), self.service().longest_list())
    }
}

/// Which identities this network answers for, and who may change their definitions.
#[derive(Debug)]
pub(super) struct Authority {
    pub home: Mni,
    /// Identities that are not listed may be defined too.
    pub admit_all: bool,
    /// The names that an area may use for our own cells; `None` for any.
    pub cells: Option<Vec<String>>,
}

impl Authority {
    /// Only our own subscribers can have authority over our identities (rule P7).
    pub fn is_authorized(&self, directory: &Directory, user: Tsi) -> bool {
        user.mni == self.home && directory.get(Facet::Authorized, user.ssi).is_some()
    }

    /// Whether every cell that `area` names exists. Another network's, `MCC-MNC/name`, is taken on trust.
    pub fn has_cells_of(&self, area: &Area) -> bool {
        match (area, &self.cells) {
            (Area::Cells(names), Some(cells)) => {
                names.iter().all(|name| name.contains('/') || cells.contains(name))
            }
            _ => true,
        }
    }

    /// The last of `ids` that is as known or unknown as the first, and whether that is known.
    pub fn known_run(&self, directory: &Directory, ids: SsiRange) -> (Ssi, bool) {
        if self.admit_all {
            return (ids.last, true);
        }
        (directory.run_end(Facet::Role, ids), directory.role(ids.first).is_some())
    }
}
