//! The fields whose layout depends on the service.

use clearway_air::codec::{CodecError, Coding, Element, Fault, Fields, Nested, Number, counted, flagged};
use clearway_air::{BitReader, Edition, Mni, Priority, Sdu, Tsi};

use super::{Identities, Identity, PreemptedParty, Purpose, Setting, Shape, SsService};

/// A PDU type. As a coding it is the type field itself.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Action {
    Define = 5,
    DefineAck = 6,
    Assign = 7,
    AssignAck = 8,
    Withdraw = 9,
    WithdrawAck = 10,
    Remove = 11,
    RemoveAck = 12,
    Interrogate = 13,
    InterrogateAck = 14,
    ImpendingPreemption = 15,
    UserPreempted = 16,
    CrvRequest = 17,
    CrvApplied = 18,
}

impl Action {
    /// The bits that name this PDU in `service`, and how many they are (rule W2). In the 1996 edition
    /// the two notices also have an information type.
    fn code(self, service: SsService, purpose: Purpose) -> Option<(u64, usize)> {
        use Action::*;
        match (self, service) {
            (Define | DefineAck, _) if service.is_1996() => Some((purpose.raw(), 4)),
            (Assign | AssignAck, _) if service.is_1996() => Some((2, 4)),
            (Interrogate | InterrogateAck, _) if service.is_1996() => Some((3, 4)),
            (ImpendingPreemption, _) if service.is_1996() => Some((6 << 1, 5)),
            (UserPreempted, _) if service.is_1996() => Some((6 << 1 | 1, 5)),
            _ if service.is_1996() => None,
            (Define | DefineAck | Assign | AssignAck | Interrogate | InterrogateAck, _)
            | (
                Withdraw | WithdrawAck | Remove | RemoveAck,
                SsService::Ppc(_) | SsService::Crt | SsService::Area,
            )
            | (ImpendingPreemption | UserPreempted, SsService::Ppc(_))
            | (CrvRequest | CrvApplied, SsService::Crt) => Some((self as u64, 5)),
            _ => None,
        }
    }

    /// The purpose under which `bits` start with this PDU's type, and that type's width.
    fn find(self, service: SsService, bits: BitReader<'_>) -> Option<(Purpose, usize)> {
        [Purpose::Definition, Purpose::Activation, Purpose::Deactivation].into_iter().find_map(|purpose| {
            let (code, width) = self.code(service, purpose)?;
            (bits.peek(width) == Ok(code)).then_some((purpose, width))
        })
    }

    pub(super) fn is_next(self, service: SsService, bits: BitReader<'_>) -> bool {
        self.find(service, bits).is_some()
    }

    pub(super) fn of(self, service: &SsService) -> TypeField {
        TypeField(self, *service)
    }
}

pub(super) struct TypeField(Action, SsService);

impl Coding<Purpose> for TypeField {
    fn read(&self, reader: &mut BitReader<'_>) -> Result<Purpose, CodecError> {
        let (purpose, width) = self.0.find(self.1, *reader).ok_or(Fault::Inconsistent)?;
        Ok(reader.take(width).map(|_| purpose)?)
    }

    fn write(&self, purpose: &Purpose, out: &mut Sdu) -> Result<(), CodecError> {
        let (code, width) = self.0.code(self.1, *purpose).ok_or(Fault::UnknownPdu(self.0 as u64))?;
        Ok(out.push(code, width)?)
    }

    fn describe(&self, _: &str, purpose: &Purpose, fields: &mut Fields) {
        fields.put("ss_pdu_type", self.0.code(self.1, *purpose).map(|(code, _)| code));
    }
}

impl Coding<()> for TypeField {
    fn read(&self, reader: &mut BitReader<'_>) -> Result<(), CodecError> {
        Coding::<Purpose>::read(self, reader).map(drop)
    }

    fn write(&self, (): &(), out: &mut Sdu) -> Result<(), CodecError> {
        self.write(&Purpose::Definition, out)
    }

    fn describe(&self, name: &str, (): &(), fields: &mut Fields) {
        self.describe(name, &Purpose::Definition, fields);
    }
}

struct Only<C>(bool, C);

/// A field that only some layouts have. Where it is absent it reads as its default, and is not sent.
pub(super) fn only<T: Default>(present: bool, inner: impl Coding<T>) -> impl Coding<T> {
    Only(present, inner)
}

impl<T: Default, C: Coding<T>> Coding<T> for Only<C> {
    fn read(&self, reader: &mut BitReader<'_>) -> Result<T, CodecError> {
        if self.0 { self.1.read(reader) } else { Ok(T::default()) }
    }

    fn write(&self, value: &T, out: &mut Sdu) -> Result<(), CodecError> {
        if self.0 { self.1.write(value, out) } else { Ok(()) }
    }

    fn describe(&self, name: &str, value: &T, fields: &mut Fields) {
        if self.0 {
            self.1.describe(name, value, fields);
        }
    }
}

/// One identity, or with a range type several, as this service writes them.
pub(super) struct Users(pub SsService);

impl Coding<Identity> for Users {
    fn read(&self, reader: &mut BitReader<'_>) -> Result<Identity, CodecError> {
        if !self.0.is_1996() {
            return Identity::read(reader);
        }
        Ok(Tsi { ssi: 24.read(reader)?, mni: 24.read(reader)? }.into())
    }

    fn write(&self, identity: &Identity, out: &mut Sdu) -> Result<(), CodecError> {
        if !self.0.is_1996() {
            return identity.write(out);
        }
        let extension: Mni = identity.extension.ok_or(Fault::Inconsistent)?;
        24.write(&identity.ssi, out).and_then(|()| 24.write(&extension, out))
    }

    fn describe(&self, _: &str, identity: &Identity, fields: &mut Fields) {
        identity.describe(fields);
    }
}

/// EN 300 392-9, table 8; in the 1996 edition, its table 23.
impl Coding<Identities> for Users {
    fn read(&self, reader: &mut BitReader<'_>) -> Result<Identities, CodecError> {
        let count = match (reader.read(4)?, self.0.is_1996()) {
            (15, false) | (1, true) => return Ok(Identities::Range(self.read(reader)?, self.read(reader)?)),
            (reserved @ 11.., true) => return Err(Fault::Reserved(reserved).into()),
            (0, true) => 1,
            (count, _) => count,
        };
        (0..count).map(|_| self.read(reader)).collect::<Result<_, _>>().map(Identities::List)
    }

    fn write(&self, users: &Identities, out: &mut Sdu) -> Result<(), CodecError> {
        let written = users.written();
        let range_type = match (users, written.len(), self.0.is_1996()) {
            (Identities::Range(..), _, old) => [15, 1][usize::from(old)],
            (_, 1, true) => 0,
            (_, count @ 2..=10, true) | (_, count @ 0..=14, false) => count,
            (_, count, _) => return Err(Fault::TooWide(count as u64).into()),
        };
        4.write(&range_type, out)?;
        written.iter().try_for_each(|identity| self.write(identity, out))
    }

    fn describe(&self, name: &str, users: &Identities, fields: &mut Fields) {
        let name = if matches!(users, Identities::Range(..)) { "range" } else { name };
        fields.put_list(name, &users.written(), Identity::describe);
    }
}

/// The pre-empted parties. The 1996 edition names one or none.
impl Coding<Vec<PreemptedParty>> for Users {
    fn read(&self, reader: &mut BitReader<'_>) -> Result<Vec<PreemptedParty>, CodecError> {
        if !self.0.is_1996() {
            return counted(5, Nested).read(reader);
        }
        let identity = (!reader.read_bit()?).then(|| self.read(reader)).transpose()?;
        Ok(identity
            .map(|_: Identity| PreemptedParty { identity, external_number: None })
            .into_iter()
            .collect())
    }

    fn write(&self, parties: &Vec<PreemptedParty>, out: &mut Sdu) -> Result<(), CodecError> {
        if !self.0.is_1996() {
            return counted(5, Nested).write(parties, out);
        }
        let identity = parties.first().and_then(|party| party.identity);
        out.push_bit(identity.is_none())?;
        identity.map_or(Ok(()), |identity| self.write(&identity, out))
    }

    fn describe(&self, name: &str, parties: &Vec<PreemptedParty>, fields: &mut Fields) {
        fields.put_list(name, parties, PreemptedParty::describe);
    }
}

/// A count and that many settings, as this PDU of this service writes them.
pub(super) struct Settings(pub Action, pub SsService);

impl Settings {
    /// The width of the count (rule W3), and what is taken from it before it is sent.
    fn count(&self) -> (usize, usize) {
        match (self.0, self.1) {
            (Action::Assign, SsService::Pc) => (3, 0),
            (_, SsService::Area) => (4, 0),
            (_, service) => (2, service.is_1996().into()),
        }
    }

    /// Table 35 has an optional element, and so an O-bit, which table 34 lacks.
    fn has_non_member(&self) -> bool {
        self.1 == SsService::Ppc(Edition::Of2026) && matches!(self.0, Action::Define | Action::InterrogateAck)
    }

    fn read_one(&self, reader: &mut BitReader<'_>) -> Result<Setting, CodecError> {
        Ok(match self.1 {
            SsService::Ppc(_) => Setting::Ppc {
                services: 2.read(reader)?,
                priority: 4.read(reader)?,
                non_member: only(self.has_non_member(), flagged(flagged(4))).read(reader)?.flatten(),
            },
            SsService::Pc => {
                Setting::Pc { services: 3.read(reader)?, high: 4.read(reader)?, low: 4.read(reader)? }
            }
            SsService::Crt => {
                Setting::Crv { services: 2.read(reader)?, default: 2.read(reader)?, max: 2.read(reader)? }
            }
            SsService::Area => Setting::Area { number: 4.read(reader)?, shape: Shape::read(reader)? },
        })
    }

    fn write_one(&self, setting: &Setting, out: &mut Sdu) -> Result<(), CodecError> {
        let mut numbers =
            |fields: &[(usize, u8)]| fields.iter().try_for_each(|(width, n)| width.write(n, out));
        match (setting, self.1) {
            (Setting::Ppc { services, priority, non_member }, SsService::Ppc(_)) => {
                numbers(&[(2, services.0), (4, priority.0)])?;
                only(self.has_non_member(), flagged(flagged(4))).write(&non_member.map(Some::<Priority>), out)
            }
            (Setting::Pc { services, high, low }, SsService::Pc) => {
                numbers(&[(3, services.0), (4, high.0), (4, low.0)])
            }
            (Setting::Crv { services, default, max }, SsService::Crt) => {
                numbers(&[(2, services.0), (2, default.0), (2, max.0)])
            }
            (Setting::Area { number, shape }, SsService::Area) => {
                numbers(&[(4, *number)]).and_then(|()| shape.write(out))
            }
            _ => Err(Fault::Inconsistent.into()),
        }
    }
}

impl Coding<Vec<Setting>> for Settings {
    fn read(&self, reader: &mut BitReader<'_>) -> Result<Vec<Setting>, CodecError> {
        let (width, least) = self.count();
        (0..reader.read(width)? as usize + least).map(|_| self.read_one(reader)).collect()
    }

    fn write(&self, settings: &Vec<Setting>, out: &mut Sdu) -> Result<(), CodecError> {
        let (width, least) = self.count();
        width.write(&settings.len().checked_sub(least).ok_or(Fault::Inconsistent)?, out)?;
        settings.iter().try_for_each(|setting| self.write_one(setting, out))
    }

    fn describe(&self, name: &str, settings: &Vec<Setting>, fields: &mut Fields) {
        fields.put_list(name, settings, |setting, fields| {
            let numbers = match setting {
                Setting::Ppc { services, priority, non_member } => {
                    let non_member = non_member.map(|priority| ("non_member", priority.0));
                    [Some(("services", services.0)), Some(("priority", priority.0)), non_member]
                }
                Setting::Pc { services, high, low } => {
                    [("services", services.0), ("high", high.0), ("low", low.0)].map(Some)
                }
                Setting::Crv { services, default, max } => {
                    [("services", services.0), ("default", default.0), ("max", max.0)].map(Some)
                }
                Setting::Area { number, shape } => {
                    shape.describe(fields);
                    [Some(("area", *number)), None, None]
                }
            };
            numbers.into_iter().flatten().for_each(|(name, number)| fields.put(name, number));
        });
    }
}
