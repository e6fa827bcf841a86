//! The mobile link entity: what a cell says of the network and its neighbours, and cell change
//! (18.3.4.7, 18.4).

use clearway_air::codec::Element;
use clearway_air::sap::{Broadcast, Message, Urgency};
use clearway_air::{BitReader, Block, CellId, Channel, Layer3, Sdu, SlotTime, Ssi};

use crate::interface::Contact;
use crate::pdu::{
    ChannelCommand, DLocationUpdateReject, DMleSync, DMleSysinfo, DNewCell, DNwrkBroadcast, DPrepareFail,
    DRestoreAck, DRestoreFail, FailCause, MleDownlink, MleUplink, MmDownlink, Neighbour, NetworkTime,
    RejectCause, ReselectParameters, ServiceDetails, UPrepare,
};
use crate::settings::{CellSettings, Settings};

const SECONDS_BETWEEN_BROADCASTS: u64 = 4;
/// 10 dB but for a fast threshold of 12 dB, as a commercial cell sends (H1).
const RESELECTION: ReselectParameters = ReselectParameters(0x5655);
/// Neighbours have identifiers 1 to 31. Three keep a PDU within one block.
const MOST_NEIGHBOURS: usize = 31;
const NEIGHBOURS_IN_A_PDU: usize = 3;
/// Neighbours are broadcast, and can be asked for (18.5.19).
const BROADCAST_AND_ENQUIRY: u8 = 3;

/// Layer 3's part of SYNC and SYSINFO. A site that is not `connected` to its controller offers no
/// service, which makes handsets look for another cell.
///
/// # Panics
/// If `settings` has no such cell.
pub fn broadcast(settings: &Settings, cell: CellId, connected: bool) -> Broadcast {
    use ServiceDetails as Has;
    let CellSettings { location_area, subscriber_class, .. } = settings.cells[cell.index()];
    let mut services = Has::REGISTRATION | Has::DEREGISTRATION | Has::NEVER_MINIMUM_MODE;
    if connected {
        services |= Has::SYSTEM_WIDE_SERVICES | Has::VOICE | Has::CIRCUIT_DATA;
        services |= if settings.migration { Has::MIGRATION } else { 0 };
    }
    let sync = DMleSync {
        mcc: settings.mni.mcc,
        mnc: settings.mni.mnc,
        neighbour_broadcast: BROADCAST_AND_ENQUIRY,
        cell_load: 0,
        late_entry: true,
    };
    let sysinfo =
        DMleSysinfo { la: location_area, subscriber_class, service_details: ServiceDetails(services) };
    let block = |bits: Result<Sdu, _>| {
        bits.ok().and_then(|bits| bits.reader().to_bits().ok()).unwrap_or(Block::new())
    };
    Broadcast { sync: block(sync.encode()), sysinfo: block(sysinfo.encode()) }
}

/// The TL-SDU that answers a U-RESTORE: with call control's D-CALL RESTORE, or else a failure (H9).
pub fn restoration_answer(call_restore: Option<Sdu>) -> Sdu {
    let pdu: MleDownlink = match call_restore {
        Some(sdu) => DRestoreAck { sdu }.into(),
        None => DRestoreFail { cause: FailCause::CannotRestore }.into(),
    };
    pdu.to_sdu().unwrap_or_default()
}

/// What an MLE PDU from a handset leads to.
#[derive(Debug, PartialEq)]
pub(crate) enum Reaction {
    /// Call control is to have this U-CALL RESTORE.
    Restore(Box<Sdu>),
    /// These go to the handset's cell.
    Send(Vec<Message>),
}

/// The time of day at which a slot started.
#[derive(Debug, Clone, Copy)]
struct Clock {
    slot: SlotTime,
    unix_seconds: f64,
}

#[derive(Debug, Default)]
pub(crate) struct Mle {
    clock: Option<Clock>,
    seconds: u64,
}

impl Mle {
    pub fn set_utc(&mut self, slot: SlotTime, unix_seconds: f64) {
        self.clock = Some(Clock { slot, unix_seconds });
    }

    /// Counts a second, and gives the D-NWRK-BROADCAST PDUs that are due in it.
    pub fn next_second(&mut self, settings: &Settings, now: SlotTime) -> Vec<(CellId, Message)> {
        let is_due = self.seconds.is_multiple_of(SECONDS_BETWEEN_BROADCASTS);
        self.seconds += 1;
        if !is_due {
            return Vec::new();
        }
        let mut messages = Vec::new();
        for cell in settings.cell_ids() {
            for sdu in self.network_broadcasts(settings, cell, now) {
                let message = Message::new(Ssi::ALL, Channel::MCCH, sdu);
                messages.push((cell, Message { urgency: Urgency::Background, ..message }));
            }
        }
        messages
    }

    /// The time goes in the first PDU, which has a list of neighbours even if it is empty (H2).
    fn network_broadcasts(&self, settings: &Settings, cell: CellId, now: SlotTime) -> Vec<Sdu> {
        let serving = &settings.cells[cell.index()];
        let others = serving.neighbours.iter().filter_map(|other| settings.cells.get(other.index()));
        let all: Vec<_> =
            others.take(MOST_NEIGHBOURS).zip(1..).map(|(other, id)| neighbour(serving, other, id)).collect();
        let mut time = self.clock.and_then(|clock| {
            let unix_seconds = clock.unix_seconds + now.since(clock.slot) as f64 * SlotTime::SECONDS;
            NetworkTime::new(unix_seconds as u64, settings.utc_offset)
        });
        let mut lists: Vec<&[Neighbour]> = all.chunks(NEIGHBOURS_IN_A_PDU).collect();
        if lists.is_empty() {
            lists.push(&[]);
        }
        let pdu = |list: &[Neighbour]| DNwrkBroadcast {
            cell_reselect_parameters: RESELECTION,
            cell_load: 0,
            time: time.take(),
            neighbours: Some(list.to_vec()),
        };
        lists.into_iter().map(pdu).filter_map(|pdu| MleDownlink::from(pdu).to_sdu().ok()).collect()
    }

    /// Announced cell change is of type 2 or 3: the handset goes at once and restores its call in
    /// the new cell (H6, H7).
    pub fn handle(&self, settings: &Settings, from: Contact, pdu: BitReader<'_>, now: SlotTime) -> Reaction {
        let answer: MleDownlink = match MleUplink::parse(pdu) {
            Ok(MleUplink::Restore(restore)) => return Reaction::Restore(Box::new(restore.sdu)),
            // Cell identifier 0 asks for the neighbours.
            Ok(MleUplink::Prepare(UPrepare { cell_id: Some(0), .. })) => {
                let to_sender = |sdu| Message::acknowledged(from.address, from.channel, sdu);
                let broadcasts = self.network_broadcasts(settings, from.cell, now);
                return Reaction::Send(broadcasts.into_iter().map(to_sender).collect());
            }
            // An SDU in it is a forward registration, which we do not offer (H8).
            Ok(MleUplink::Prepare(UPrepare { cell_id: Some(_), sdu })) if !sdu.is_empty() => {
                let cause = RejectCause::FORWARD_REGISTRATION_FAILURE;
                let rejection = MmDownlink::from(DLocationUpdateReject { cause, ..Default::default() });
                let sdu = rejection.encode().unwrap_or_default();
                DPrepareFail { cause: FailCause::TypeNotSupported, sdu }.into()
            }
            Ok(MleUplink::Prepare(_)) => {
                DNewCell { command: ChannelCommand::ChangeNow, sdu: Sdu::new() }.into()
            }
            // The MLE has no PDU with which to refuse another.
            Err(_) => return Reaction::Send(Vec::new()),
        };
        // A talker is leaving on a fading link: this cannot wait for frame 18, or for its reply.
        let urgent =
            |sdu| Message { urgency: Urgency::Call, ..Message::new(from.address, from.channel, sdu) };
        Reaction::Send(answer.to_sdu().into_iter().map(urgent).collect())
    }
}

/// Only what differs from the serving cell is sent (18.5.17).
fn neighbour(serving: &CellSettings, other: &CellSettings, cell_id: u8) -> Neighbour {
    fn differing<T: PartialEq>(serving: T, other: T) -> Option<T> {
        (serving != other).then_some(other)
    }
    Neighbour {
        cell_id,
        main_carrier: other.main_carrier,
        carrier_extension: differing(serving.raster, other.raster),
        la: differing(serving.location_area, other.location_area),
        ms_txpwr_max: differing(serving.ms_txpwr_max, other.ms_txpwr_max),
        rxlev_access_min: differing(serving.rxlev_access_min, other.rxlev_access_min),
        subscriber_class: differing(serving.subscriber_class, other.subscriber_class),
        ..Neighbour::default()
    }
}

#[cfg(test)]
mod tests {
    use clearway_air::Protocol;

    use super::*;
    use crate::testing::*;

    fn read(message: &Message) -> MleDownlink {
        MleDownlink::parse(Protocol::split(&message.sdu).unwrap().1).unwrap()
    }

    fn answers(prepare: UPrepare) -> Vec<MleDownlink> {
        let bits = MleUplink::from(prepare).encode().unwrap();
        match Mle::default().handle(&settings(), on_mcch(101), bits.reader(), SlotTime(0)) {
            Reaction::Send(messages) => messages.iter().map(read).collect(),
            other => panic!("{other:?}"),
        }
    }

    #[test]
    fn every_fourth_second_each_cell_names_its_neighbours_and_tells_the_time_once() {
        let mut mle = Mle::default();
        mle.set_utc(SlotTime(0), 1.8e9);
        let seconds: Vec<_> = (0..5).map(|_| mle.next_second(&settings(), SlotTime(0))).collect();
        assert_eq!(seconds.iter().map(Vec::len).collect::<Vec<_>>(), [6, 0, 0, 0, 6]);
        let summary = |(cell, message): &(CellId, Message)| match read(message) {
            MleDownlink::Broadcast(pdu) => (cell.0, pdu.neighbours.unwrap().len(), pdu.time.is_some()),
            other => panic!("{other:?}"),
        };
        let first: Vec<_> = seconds[0].iter().take(3).map(summary).collect();
        assert_eq!(first, [(0, 3, true), (0, 1, false), (1, 0, true)]);
    }

    #[test]
    fn a_cell_change_is_allowed_at_once_unless_it_registers_forward() {
        let prepare = |cell_id, sdu| answers(UPrepare { cell_id: Some(cell_id), sdu });
        let demand = crate::pdu::ULocationUpdateDemand::default().encode().unwrap();
        assert!(matches!(prepare(1, Sdu::new())[..], [MleDownlink::NewCell(_)]));
        assert!(matches!(prepare(1, demand)[..], [MleDownlink::PrepareFail(_)]));
        assert!(matches!(prepare(0, Sdu::new())[..], [MleDownlink::Broadcast(_), MleDownlink::Broadcast(_)]));
    }
}
