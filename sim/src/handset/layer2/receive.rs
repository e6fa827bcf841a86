//! From a downlink slot to the TM-SDUs that are addressed to this handset (23.4.3, 23.8.4.2.2).

use clearway_air::sap::Address;
use clearway_air::{
    BitReader, Block, Channel, DownlinkReception, LogicalChannel, Received, Sdu, Ssi, Traffic, UsageMarker,
};
use clearway_mac::pdu::{
    AccessAssign, ChannelAllocation, DownlinkPdu, Header, Length, MacEndDown, MacResource, SlotGrant,
    split_downlink,
};

use super::Layer2;
use crate::handset::journal::Journal;

/// N.203: signalling slots without a fragment, after which a message is given up.
const FRAGMENT_GAP: u8 = 4;

/// A MAC PDU, or a train of fragments, for one of the handset's addresses.
#[derive(Debug, Clone)]
pub(crate) struct Arrival {
    pub to: Address,
    pub to_group: bool,
    /// Where it was heard.
    pub channel: Channel,
    pub on_assigned_channel: bool,
    pub tm_sdu: Sdu,
    pub allocation: Option<ChannelAllocation>,
    pub(super) marker: Option<UsageMarker>,
    pub(super) random_access: bool,
    pub(super) grant: Option<SlotGrant>,
    pub(super) grant_on_allocated: bool,
}

#[derive(Debug)]
pub(super) struct Reassembly {
    arrival: Arrival,
    silent_slots: u8,
    /// Whether the downlink was in traffic mode when it began; `None` once that has changed, after
    /// which the base station may well begin again (23.4.3.1.5).
    mode: Option<bool>,
}

/// Why the handset has discarded the start of a message. The base station may abort one at any time
/// (23.4.2.1.1), so it is at fault only if it goes on with it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum GivenUp {
    Nothing,
    /// Another fragmented message has begun, and has not ended yet.
    Displaced,
    /// No message is under way, so a further fragment can only be of the discarded one.
    Overdue,
}

impl Layer2 {
    /// Takes the slot apart. Gives the traffic that is to be played.
    pub fn receive(
        &mut self,
        reception: &DownlinkReception,
        arrivals: &mut Vec<Arrival>,
        journal: &mut Journal,
    ) -> Option<Traffic> {
        let now = journal.now;
        if self.broadcasts.is_camped() {
            self.aach = reception.aach.map(AccessAssign::from_bits);
            self.check_slot(reception, journal);
        }
        let marked = self.aach.and_then(|aach| aach.downlink(false)).map(UsageMarker::is_traffic);
        // With permission to receive, it takes the slot for traffic whatever the AACH says (23.5.6.3).
        let traffic_mode =
            self.is_assigned() && !now.is_control_frame() && (self.plane.receive || marked == Some(true));
        if let Some(reassembly) = &mut self.reassembly {
            reassembly.silent_slots += u8::from(!traffic_mode);
            reassembly.mode = reassembly.mode.filter(|mode| now.is_control_frame() || *mode == traffic_mode);
        }
        let mut block =
            |this: &mut Self, channel, block: &Option<Block>| this.read(channel, block, arrivals, journal);
        let mut traffic = None;
        let mut fault = None;
        match &reception.received {
            Received::Sync(first, second) => {
                block(self, LogicalChannel::Bsch, first);
                block(self, LogicalChannel::SchHd, second);
            }
            // Traffic that it is not set to decode looks like a block that has failed its CRC.
            Received::Full(full) if traffic_mode => {
                self.given_up = GivenUp::Nothing;
                fault = (marked == Some(true) && full.is_some())
                    .then_some(("M45", "SCH/F in a slot that is marked as traffic"));
            }
            Received::Full(full) => block(self, LogicalChannel::SchF, full),
            Received::Halves { first, second, traffic: rest } if traffic_mode => {
                let interrupted = self.reassembly.take();
                block(self, LogicalChannel::Stch, first);
                // Any first fragment, for whomever, ends the message that was being collected (M30).
                let restarts = first.is_some_and(|first| {
                    split_downlink(LogicalChannel::Stch, &first)
                        .flatten()
                        .any(|(header, _)| header.starts_fragments())
                });
                let interrupted = interrupted.filter(|_| !restarts);
                match first.map(|first| split_downlink(LogicalChannel::Stch, &first).second_half_stolen()) {
                    Some(false) => traffic = *rest,
                    _ => {
                        block(self, LogicalChannel::Stch, second);
                        traffic = rest.filter(|rest| rest.kind.depth() > 1);
                    }
                }
                if std::mem::replace(&mut self.reassembly, interrupted).is_some() && second.is_some() {
                    fault = Some(("M47", "a stolen fragment does not end in its own slot"));
                }
            }
            Received::Halves { first, second, .. } => {
                block(self, LogicalChannel::SchHd, first);
                block(self, LogicalChannel::SchHd, second);
            }
            Received::Traffic(slot) if traffic_mode => {
                traffic = Some(*slot);
                fault = (marked == Some(false))
                    .then_some(("M45", "traffic in a slot that is marked as signalling"));
            }
            Received::Traffic(_) | Received::Subslots(_) | Received::Nothing => self.reassembly = None,
        }
        if now.has_bnch() && !has_sysinfo(&reception.received) && self.broadcasts.is_camped() {
            fault = Some(("M4", "frame 18 lacks SYSINFO where the BNCH is mapped"));
        }
        if self
            .reassembly
            .take_if(|reassembly| reassembly.silent_slots >= FRAGMENT_GAP)
            .is_some_and(|lost| lost.mode.is_some())
        {
            self.given_up = GivenUp::Overdue;
        }
        if let Some((rule, detail)) = fault {
            journal.breach_unless_lost(rule, detail);
        }
        // Without a usage marker nothing is played, nor under another call's (23.8.2.3.2).
        let own = self.assigned.as_ref().and_then(|assigned| assigned.marker);
        traffic.filter(|_| self.plane.receive && own.is_some())
    }

    fn read(
        &mut self,
        channel: LogicalChannel,
        block: &Option<Block>,
        arrivals: &mut Vec<Arrival>,
        journal: &mut Journal,
    ) {
        let Some(block) = block else {
            if channel != LogicalChannel::Bsch {
                self.reassembly = None;
            }
            return;
        };
        for pdu in split_downlink(channel, block) {
            match pdu {
                Ok((DownlinkPdu::Sync(sync), mle)) => self.take_sync(sync, mle, journal),
                Ok((DownlinkPdu::Sysinfo(sysinfo), mle)) => self.take_sysinfo(sysinfo, mle, journal),
                Ok((DownlinkPdu::AccessDefine(define), _)) => self.take_access_define(define, journal),
                _ if !self.broadcasts.is_camped() => {}
                Ok((DownlinkPdu::Resource(header), sdu)) => {
                    arrivals.extend(self.resource(header, sdu, journal))
                }
                Ok((DownlinkPdu::Frag(_), _)) if channel == LogicalChannel::Stch => {
                    journal.breach_unless_lost("M47", "MAC-FRAG on the stealing channel");
                }
                Ok((DownlinkPdu::Frag(_), sdu)) => self.fragment(sdu, journal),
                Ok((DownlinkPdu::End(header), sdu)) => arrivals.extend(self.end(header, sdu, journal)),
                Ok((DownlinkPdu::Null(_) | DownlinkPdu::USignal(_), _)) => {}
                Err(error) => {
                    let rule = match error.field {
                        "fill" => "M28",
                        "up_down" => "M34",
                        _ => "M27",
                    };
                    journal.breach_unless_lost(rule, format!("{} cannot be read: {error}", channel.name()));
                }
            }
        }
    }

    fn resource(
        &mut self,
        header: MacResource,
        sdu: BitReader<'_>,
        journal: &mut Journal,
    ) -> Option<Arrival> {
        let fragmented = DownlinkPdu::from(header).length() == Length::Fragmented;
        if fragmented {
            let displaces = self.reassembly.take().is_some_and(|lost| lost.mode.is_some());
            self.given_up = if displaces { GivenUp::Displaced } else { GivenUp::Nothing };
        }
        let to = header.address.address()?;
        let own = to == self.address || Some(to) == self.next_address;
        let to_group =
            !own && matches!(to, Address::Ssi(ssi) if ssi == Ssi::ALL || self.groups.contains(&ssi));
        if !(own || to_group) || header.encryption != 0 {
            return None;
        }
        if to.ssi() != Ssi::ALL {
            self.note_activity(journal.now);
        }
        let arrival = Arrival {
            to,
            to_group,
            channel: self.channel,
            on_assigned_channel: self.is_assigned(),
            tm_sdu: sdu.to_bits().ok()?,
            allocation: header.allocation,
            marker: header.address.marker(),
            random_access: header.random_access,
            grant: header.grant,
            grant_on_allocated: header.grant_position,
        };
        if !fragmented {
            return Some(arrival);
        }
        if header.allocation.is_some() {
            journal.breach("M30", "a channel allocation in a first fragment, not in MAC-END");
        }
        // The flag and the grant act at once; the usage marker waits for the allocation in MAC-END.
        let head = Arrival { tm_sdu: Sdu::new(), allocation: None, ..arrival.clone() };
        let mode = Some(self.assigned.as_ref().is_some_and(|assigned| assigned.downlink_traffic));
        self.reassembly =
            Some(Reassembly { arrival: Arrival { random_access: false, ..arrival }, silent_slots: 0, mode });
        Some(head)
    }

    fn fragment(&mut self, sdu: BitReader<'_>, journal: &mut Journal) {
        if self.given_up == GivenUp::Overdue {
            journal.breach_unless_lost(
                "M30",
                "a message went on after N.203 slots, or after another's fragments",
            );
        }
        let Some(reassembly) = &mut self.reassembly else { return };
        reassembly.silent_slots = 0;
        if reassembly.arrival.tm_sdu.append(sdu).is_err() {
            journal.breach("M33", "a TM-SDU is longer than N.202");
            self.reassembly = None;
        }
    }

    fn end(&mut self, header: MacEndDown, sdu: BitReader<'_>, journal: &mut Journal) -> Option<Arrival> {
        self.fragment(sdu, journal);
        self.given_up = match self.given_up {
            GivenUp::Displaced => GivenUp::Overdue,
            GivenUp::Nothing | GivenUp::Overdue => GivenUp::Nothing,
        };
        let MacEndDown { allocation, grant, grant_position, .. } = header;
        Some(Arrival {
            allocation: allocation.filter(|_| !self.ignores_late_allocations),
            grant,
            grant_on_allocated: grant_position,
            ..self.reassembly.take()?.arrival
        })
    }
}

fn has_sysinfo(received: &Received) -> bool {
    let (Received::Sync(_, Some(second)) | Received::Halves { second: Some(second), .. }) = received else {
        return false;
    };
    matches!(split_downlink(LogicalChannel::Bnch, second).next(), Some(Ok((DownlinkPdu::Sysinfo(_), _))))
}
