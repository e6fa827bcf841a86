//! Names every PDU in a block, from MAC upwards, with its fields.

use std::collections::{HashMap, VecDeque};
use std::fmt;

use clearway_air::codec::{CodecError, Element, Fields};
use clearway_air::{BitReader, Block, LogicalChannel, Protocol, Sdu};
use clearway_cmce::pdu::{CmceDownlink, CmceUplink, SsBits};
use clearway_cmce::ss::{AreaDefineAck, SsDownlink, SsUplink};
use clearway_llc::pdu::LlcPdu;
use clearway_mac::pdu::{AccessAssign, DownlinkPdu, Header, UplinkPdu, split_downlink, split_uplink};
use clearway_mobility::pdu::{DMleSync, DMleSysinfo, MleDownlink, MleUplink, MmDownlink, MmUplink};
use serde_json::{Map, Value};

use super::Direction;

/// Lanes with unfinished messages, and such messages on one uplink lane. More displace others.
const MOST_LANES: usize = 4096;
const MOST_UNFINISHED: usize = 8;

/// What could not be read is called `UNKNOWN`, and has the reason as its `error`.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Pdu {
    pub name: &'static str,
    pub fields: Map<String, Value>,
}

/// The PDUs of a block or an SDU, in order. A fragmented message is listed with its last fragment.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Dissection {
    pub pdus: Vec<Pdu>,
    /// What a text message in it says.
    pub text: Option<String>,
}

/// What a MAC PDU does with its TM-SDU.
enum Carries {
    Nothing,
    Whole,
    First,
    Middle,
    Last,
}

/// Dissects blocks, and keeps fragments from one to the next.
#[derive(Debug, Default)]
pub struct Dissector {
    unfinished: HashMap<(Direction, u64), VecDeque<Sdu>>,
}

impl Dissector {
    /// Blocks that can hold fragments of one message, such as those of one timeslot, share a `lane`.
    pub fn block(
        &mut self,
        direction: Direction,
        lane: u64,
        channel: LogicalChannel,
        block: &Block,
    ) -> Dissection {
        let mut found = Dissection::default();
        if channel == LogicalChannel::Aach {
            found.element("ACCESS-ASSIGN", AccessAssign::parse(block.reader()));
        } else if direction == Direction::Uplink {
            for pdu in split_uplink(channel, block) {
                let Some((header, sdu)) = found.mac(pdu) else { continue };
                let carries = match header {
                    UplinkPdu::Frag(_) => Carries::Middle,
                    UplinkPdu::End(_) | UplinkPdu::EndHu(_) => Carries::Last,
                    UplinkPdu::Access(_) | UplinkPdu::Data(_) if !header.is_encrypted() => starts(&header),
                    _ => Carries::Nothing,
                };
                self.carried(&mut found, (direction, lane), carries, sdu);
            }
        } else {
            for pdu in split_downlink(channel, block) {
                let Some((header, sdu)) = found.mac(pdu) else { continue };
                let carries = match header {
                    DownlinkPdu::Frag(_) => Carries::Middle,
                    DownlinkPdu::End(_) => Carries::Last,
                    DownlinkPdu::Resource(resource) if resource.encryption == 0 => starts(&header),
                    _ => Carries::Nothing,
                };
                match header {
                    DownlinkPdu::Sync(_) => found.element("D-MLE-SYNC", DMleSync::parse(sdu)),
                    DownlinkPdu::Sysinfo(_) => found.element("D-MLE-SYSINFO", DMleSysinfo::parse(sdu)),
                    _ => self.carried(&mut found, (direction, lane), carries, sdu),
                }
            }
        }
        found
    }

    fn carried(
        &mut self,
        found: &mut Dissection,
        lane: (Direction, u64),
        carries: Carries,
        sdu: BitReader<'_>,
    ) {
        let joined = |start: &Sdu| {
            let mut whole = *start;
            whole.append(sdu).ok().map(|()| whole)
        };
        match carries {
            Carries::Nothing => {}
            Carries::Whole => found.llc(lane.0, sdu),
            Carries::First => {
                if self.unfinished.len() >= MOST_LANES {
                    self.unfinished.clear();
                }
                let started = self.unfinished.entry(lane).or_default();
                started.truncate(if lane.0 == Direction::Uplink { MOST_UNFINISHED - 1 } else { 0 });
                started.push_front(sdu.to_bits().unwrap_or_default());
            }
            Carries::Middle => {
                if let Some(start) = self.unfinished.get_mut(&lane).and_then(VecDeque::front_mut) {
                    *start = joined(start).unwrap_or_default();
                }
            }
            // Fragments carry no address, and those of several handsets can be under way. So the end
            // goes with the oldest start that makes a message of it.
            Carries::Last => {
                let Some(started) = self.unfinished.get_mut(&lane) else { return };
                let messages = started.iter().enumerate().filter_map(|(at, start)| {
                    let mut message = Dissection::default();
                    message.llc(lane.0, joined(start)?.reader());
                    Some((at, message))
                });
                if let Some((at, message)) = messages.max_by_key(|(_, message)| message.is_understood()) {
                    started.remove(at);
                    found.pdus.extend(message.pdus);
                    found.text = message.text.or(found.text.take());
                }
            }
        }
    }
}

fn starts(header: &impl Header) -> Carries {
    match header {
        _ if header.is_null() => Carries::Nothing,
        _ if header.starts_fragments() => Carries::First,
        _ => Carries::Whole,
    }
}

impl Dissection {
    /// The PDUs of a TL-SDU, which starts with its protocol discriminator.
    pub fn of_sdu(direction: Direction, sdu: &Sdu) -> Self {
        let mut found = Self::default();
        found.layer3(direction, sdu);
        found
    }

    pub fn names(&self) -> Vec<&'static str> {
        self.pdus.iter().map(|pdu| pdu.name).collect()
    }

    /// Every field, as `"<position of its PDU>.<name>"`.
    pub fn fields(&self) -> Map<String, Value> {
        let numbered = self.pdus.iter().enumerate().flat_map(|(position, pdu)| {
            pdu.fields.iter().map(move |(name, value)| (format!("{position}.{name}"), value.clone()))
        });
        numbered.collect()
    }

    fn is_understood(&self) -> bool {
        self.pdus.iter().all(|pdu| pdu.name != "UNKNOWN")
    }

    fn push(&mut self, name: &'static str, describe: impl FnOnce(&mut Fields)) {
        let mut fields = Fields::default();
        describe(&mut fields);
        self.pdus.push(Pdu { name, fields: fields.into_map() });
    }

    /// Lists an error as a PDU.
    fn readable<T>(&mut self, parsed: Result<T, CodecError>) -> Option<T> {
        parsed.map_err(|error| self.push("UNKNOWN", |fields| fields.put("error", error.to_string()))).ok()
    }

    fn element(&mut self, name: &'static str, parsed: Result<impl Element, CodecError>) {
        if let Some(element) = self.readable(parsed) {
            self.push(name, |fields| element.describe(fields));
        }
    }

    fn member<T: Element>(&mut self, bits: BitReader<'_>, name: fn(&T) -> &'static str) -> Option<T> {
        self.readable(T::parse(bits)).inspect(|pdu| self.push(name(pdu), |fields| pdu.describe(fields)))
    }

    fn mac<'a, H: Header>(
        &mut self,
        pdu: Result<(H, BitReader<'a>), CodecError>,
    ) -> Option<(H, BitReader<'a>)> {
        self.readable(pdu).inspect(|(header, sdu)| {
            self.push(header.name(), |fields| {
                header.describe(fields);
                if header.name().starts_with("MAC-") {
                    fields.put("sdu_bits", sdu.remaining());
                }
            });
        })
    }

    fn llc(&mut self, direction: Direction, sdu: BitReader<'_>) {
        if sdu.is_empty() {
            return;
        }
        let Some((header, body)) = self.readable(LlcPdu::parse(sdu)) else { return };
        self.push(header.name(), |fields| header.describe(fields));
        if matches!(header, LlcPdu::Basic(_)) && !body.is_empty() {
            self.layer3(direction, &body.to_bits().unwrap_or_default());
        }
    }

    fn layer3(&mut self, direction: Direction, sdu: &Sdu) {
        if let Some((protocol, pdu)) = self.readable(Protocol::split(sdu)) {
            self.protocol(direction, protocol, pdu);
        }
    }

    fn protocol(&mut self, direction: Direction, protocol: Protocol, pdu: BitReader<'_>) {
        let inner = match (protocol, direction) {
            (Protocol::Mm, Direction::Downlink) => self.member(pdu, MmDownlink::name).and(None),
            (Protocol::Mm, Direction::Uplink) => self.member(pdu, MmUplink::name).and(None),
            (Protocol::Cmce, Direction::Downlink) => return self.cmce_downlink(pdu),
            (Protocol::Cmce, Direction::Uplink) => return self.cmce_uplink(pdu),
            (Protocol::Mle, Direction::Downlink) => match self.member(pdu, MleDownlink::name) {
                Some(MleDownlink::NewCell(pdu)) => Some((Protocol::Mm, pdu.sdu)),
                Some(MleDownlink::PrepareFail(pdu)) => Some((Protocol::Mm, pdu.sdu)),
                Some(MleDownlink::RestoreAck(pdu)) => Some((Protocol::Cmce, pdu.sdu)),
                _ => None,
            },
            (Protocol::Mle, Direction::Uplink) => match self.member(pdu, MleUplink::name) {
                Some(MleUplink::Prepare(pdu)) => Some((Protocol::Mm, pdu.sdu)),
                Some(MleUplink::Restore(pdu)) => Some((Protocol::Cmce, pdu.sdu)),
                _ => None,
            },
            (Protocol::Sndcp, _) => return self.push("SNDCP", |fields| fields.put_bits("data", pdu)),
            _ => {
                return self
                    .push("UNKNOWN", |fields| fields.put("error", format!("{protocol:?} is not supported")));
            }
        };
        if let Some((protocol, sdu)) = inner.filter(|(_, sdu)| !sdu.is_empty()) {
            self.protocol(direction, protocol, sdu.reader());
        }
    }

    fn cmce_downlink(&mut self, bits: BitReader<'_>) {
        match self.member(bits, CmceDownlink::name) {
            Some(CmceDownlink::SdsData(message)) => self.text = message.data.text(),
            Some(CmceDownlink::Facility(facility)) => self.services(&facility.pdus, SsDownlink::name),
            Some(pdu) => self.services(pdu.facilities(), SsDownlink::name),
            None => {}
        }
    }

    fn cmce_uplink(&mut self, bits: BitReader<'_>) {
        match self.member(bits, CmceUplink::name) {
            Some(CmceUplink::SdsData(message)) => self.text = message.data.text(),
            Some(CmceUplink::Facility(facility)) => self.services(&facility.pdus, SsUplink::name),
            Some(pdu) => self.services(pdu.facilities().iter().map(|facility| &facility.pdu), SsUplink::name),
            None => {}
        }
    }

    /// The PDUs of services that we lack stay the bits that their carrier shows.
    fn services<'a, T: Element>(
        &mut self,
        pdus: impl IntoIterator<Item = &'a SsBits>,
        name: fn(&T) -> &'static str,
    ) {
        for bits in pdus {
            let Ok(pdu) = T::parse(bits.reader()) else { continue };
            self.push(name(&pdu), |fields| {
                pdu.describe(fields);
                if let Some(ack) = AreaDefineAck::from_bits(bits) {
                    ack.describe(fields);
                }
            });
        }
    }
}

/// `NAME field=value ... | NAME ...`
impl fmt::Display for Dissection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (position, pdu) in self.pdus.iter().enumerate() {
            write!(f, "{}{}", if position == 0 { "" } else { " | " }, pdu.name)?;
            pdu.fields.iter().try_for_each(|(name, value)| write!(f, " {name}={value}"))?;
        }
        self.text.as_ref().map_or(Ok(()), |text| write!(f, " | text {text:?}"))
    }
}
