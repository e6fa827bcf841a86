//! The mobile link entity: what a cell says of the network and its neighbours, and cell change
//! (18.3.4.7, 18.4).

use clearway_air::codec::Element;
use clearway_air::sap::{Broadcast, Incoming, Message, Request, Urgency};
use clearway_air::{BitReader, Block, CellId, Channel, Layer3, Sdu, SlotTime, Ssi};

use crate::entity::{Mobility, Output, Sender};
use crate::pdu::{
    ChannelCommand, DMleSync, DMleSysinfo, DNewCell, DNwrkBroadcast, DPrepareFail, DRestoreAck, DRestoreFail,
    FailCause, MleDownlink, MleUplink, Neighbour, NetworkTime, ReselectParameters, ServiceDetails, UPrepare,
};
use crate::{CellSettings, Settings};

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

impl Mobility {
    /// Runs once a second.
    pub(crate) fn broadcast_network(&mut self, second: u64) {
        if !second.is_multiple_of(SECONDS_BETWEEN_BROADCASTS) {
            return;
        }
        for cell in (0..self.settings.cells.len() as u16).map(CellId) {
            for sdu in self.network_broadcasts(cell).iter().filter_map(|pdu| pdu.to_sdu().ok()) {
                let message =
                    Message { urgency: Urgency::Background, ..Message::new(Ssi::ALL, Channel::MCCH, sdu) };
                self.output.push_back(Output::Request(cell, Request::Send(message)));
            }
        }
    }

    /// The time goes in the first PDU, which has a list of neighbours even if it is empty (H2).
    fn network_broadcasts(&self, cell: CellId) -> Vec<MleDownlink> {
        let serving = &self.settings.cells[cell.index()];
        let others = serving.neighbours.iter().filter_map(|other| self.settings.cells.get(other.index()));
        let all: Vec<_> =
            others.take(MOST_NEIGHBOURS).zip(1..).map(|(other, id)| neighbour(serving, other, id)).collect();
        let mut time = self.clock.and_then(|(slot, seconds)| {
            let now = seconds + self.now.since(slot) as f64 * SlotTime::SECONDS;
            NetworkTime::new(now as u64, self.settings.utc_offset)
        });
        let lists = all.chunks(NEIGHBOURS_IN_A_PDU).chain(all.is_empty().then_some(&[][..]));
        let pdu = |list: &[Neighbour]| DNwrkBroadcast {
            cell_reselect_parameters: RESELECTION,
            cell_load: 0,
            time: time.take(),
            neighbours: Some(list.to_vec()),
        };
        lists.map(pdu).map(MleDownlink::from).collect()
    }

    /// Announced cell change is of type 2 or 3: the handset goes at once and restores its call in
    /// the new cell (H6, H7).
    pub(crate) fn handle_mle(&mut self, sender: Sender, incoming: &Incoming, pdu: BitReader<'_>) {
        let answer: MleDownlink = match MleUplink::parse(pdu) {
            Ok(MleUplink::Restore(restore)) => {
                return self
                    .output
                    .push_back(Output::Restore(sender.cell, Incoming { sdu: restore.sdu, ..*incoming }));
            }
            Ok(MleUplink::Prepare(UPrepare { cell_id: Some(0), .. })) => {
                return self.network_broadcasts(sender.cell).iter().for_each(|pdu| self.send(sender, pdu));
            }
            Ok(MleUplink::Prepare(UPrepare { cell_id: Some(_), sdu })) if !sdu.is_empty() => {
                let sdu = Self::forward_registration_refused().encode().unwrap_or_default();
                DPrepareFail { cause: FailCause::TypeNotSupported, sdu }.into()
            }
            Ok(MleUplink::Prepare(_)) => {
                DNewCell { command: ChannelCommand::ChangeNow, sdu: Sdu::new() }.into()
            }
            // The MLE has no PDU with which to refuse another.
            Err(_) => return,
        };
        if let Ok(sdu) = answer.to_sdu() {
            // A talker is leaving on a fading link: this cannot wait for frame 18, or for its reply.
            let message =
                Message { urgency: Urgency::Call, ..Message::new(sender.address, sender.channel, sdu) };
            self.output.push_back(Output::Request(sender.cell, Request::Send(message)));
        }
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
