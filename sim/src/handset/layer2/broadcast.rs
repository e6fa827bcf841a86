//! Camping on a cell, checking its broadcasts, and noticing that it has gone (M1 to M8).

use clearway_air::codec::Element;
use clearway_air::{BitReader, DownlinkReception, Mni, Received, SlotTime};
use clearway_mac::pdu::{
    AccessAssign, AccessDefine, AccessParameters, AccessScope, Sync, Sysinfo, SysinfoOption,
};
use clearway_mobility::pdu::{DMleSync, DMleSysinfo};
use clearway_sdr_config::Carrier;

use super::{Layer2, Notice};
use crate::handset::journal::Journal;

/// N.210 times the four slots that one AACH of a single-slot channel stands for, and those four.
const LOSS: i32 = 16;
const GAIN: i32 = 4;
/// Enough for two variants of SYSINFO that come only in their mandatory place.
const DEFINITION_DUE: u64 = 9 * SlotTime::MULTIFRAME;

/// The access codes of one control channel (23.5.1.4.1).
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct AccessCodes {
    /// Codes A to D, where they are defined and meant for this handset.
    pub codes: [Option<AccessParameters>; 4],
    /// ACCESS-DEFINE has replaced the default definition of code A.
    defined: bool,
}

impl AccessCodes {
    /// What the handset assumes on an assigned channel to which it comes from this one (23.5.1.4.11 b).
    pub fn on_assigned_channel(mut self) -> Self {
        if let Some(code_a) = &mut self.codes[0] {
            (code_a.frame_length_factor, code_a.min_priority) = (false, 0);
        }
        self
    }
}

/// What the serving cell has said about itself.
#[derive(Debug, Clone, Default)]
pub(crate) struct Broadcasts {
    pub sync: Option<DMleSync>,
    pub system: Option<DMleSysinfo>,
    pub(super) sysinfo: Option<Sysinfo>,
    /// Those of the main control channel. An assigned channel has its own.
    pub(super) access: AccessCodes,
    synchronized_at: SlotTime,
    /// The cell's hyperframe number less that of our own count.
    hyperframe_offset: Option<u16>,
    downlink_counter: i32,
    camped: bool,
}

impl Broadcasts {
    pub fn is_camped(&self) -> bool {
        self.camped
    }

    pub fn band_and_offset(&self) -> (u8, u8) {
        self.sysinfo.map_or((0, 0), |sysinfo| (sysinfo.band, sysinfo.offset))
    }

    /// Takes a neighbour's identity from its listing, until its own broadcasts come.
    pub fn assume(&mut self, mni: Mni, la: u16) {
        self.sync = self.sync.map(|sync| DMleSync { mcc: mni.mcc, mnc: mni.mnc, ..sync });
        self.system = self.system.map(|system| DMleSysinfo { la, ..system });
    }

    fn timeout(&self) -> i32 {
        self.sysinfo.map_or(0, |sysinfo| 144 * i32::from(sysinfo.radio_downlink_timeout))
    }
}

/// The first uplink slot after the next common linearization subslot of any timeslot (23.4.5.1).
pub(super) fn linear_after(time: SlotTime) -> SlotTime {
    (0..).map(|slots| time + slots).find(|slot| slot.has_bsch()).map_or(time, |slot| slot + 1)
}

impl Layer2 {
    pub(super) fn take_sync(&mut self, sync: Sync, mle: BitReader<'_>, journal: &mut Journal) {
        let now = journal.now;
        if sync.system_code > 3 || sync.sharing_mode != 0 || sync.time().is_none() {
            journal.breach_unless_lost("M1", format!("SYNC has a reserved or unusable value: {sync:?}"));
        } else if sync.time() != Some(SlotTime(now.0 % SlotTime::HYPERFRAME)) {
            let named = format!("{}/{}/{}", sync.multiframe, sync.frame, sync.timeslot);
            journal.breach_unless_lost("M7", format!("SYNC names slot {named} in slot {now}"));
        } else {
            if self.broadcasts.sync.is_none() {
                self.broadcasts.synchronized_at = now;
            }
            self.broadcasts.sync = DMleSync::parse(mle).ok();
        }
    }

    pub(super) fn take_sysinfo(&mut self, sysinfo: Sysinfo, mle: BitReader<'_>, journal: &mut Journal) {
        let (now, cell) = (journal.now, &mut self.broadcasts);
        if cell.sync.is_none() {
            return;
        }
        let main = Carrier::downlink_of(sysinfo.band, sysinfo.main_carrier, sysinfo.offset);
        if self.site.carriers.first() != Some(&main) {
            return journal.breach_unless_lost("M7", format!("SYSINFO names {main} as the main carrier"));
        }
        if sysinfo.ms_txpwr_max == 0 {
            journal.breach_unless_lost("M2", "MS_TXPWR_MAX_CELL has the reserved value 0");
        }
        if let Some(offset) = sysinfo.hyperframe.map(|number| number.wrapping_sub(now.hyperframe()))
            && cell.hyperframe_offset.replace(offset).is_some_and(|old| old != offset)
        {
            journal.breach_unless_lost("M7", "the hyperframe number does not keep step with the multiframes");
        }
        if let SysinfoOption::AccessCodeA { parameters } = sysinfo.option {
            if parameters.wt == 0 {
                journal.breach_unless_lost("M3", "WT has the reserved value 0");
            } else {
                let access = self.assigned.as_mut().map_or(&mut cell.access, |assigned| &mut assigned.access);
                if !access.defined {
                    access.codes[0] = Some(parameters);
                }
                if let Some(assigned) = self.assigned.as_mut().filter(|assigned| !assigned.access.defined) {
                    assigned.access = assigned.access.on_assigned_channel();
                }
            }
        }
        cell.sysinfo = Some(sysinfo);
        cell.system = DMleSysinfo::parse(mle).ok();
        if cell.access.codes[0].is_none() && now.since(cell.synchronized_at) > DEFINITION_DUE {
            journal.breach_unless_lost("M3", "access code A is never defined, so no handset may transmit");
        }
        self.camp(now);
    }

    pub(super) fn take_access_define(&mut self, define: AccessDefine, journal: &mut Journal) {
        if define.assigned != self.is_assigned() {
            return;
        }
        // The handset has no subscriber class, so it need not check that (23.5.1.4.4).
        let is_ours = match define.scope {
            AccessScope::All | AccessScope::Classes { .. } => true,
            AccessScope::Group { gssi } => self.groups.contains(&gssi),
            AccessScope::Reserved => false,
        };
        if define.parameters.wt == 0 {
            return journal.breach_unless_lost("M3", "WT has the reserved value 0");
        }
        let access =
            self.assigned.as_mut().map_or(&mut self.broadcasts.access, |assigned| &mut assigned.access);
        access.codes[usize::from(define.access_code & 3)] = is_ours.then_some(define.parameters);
        access.defined |= define.access_code == 0;
        self.camp(journal.now);
    }

    /// The access codes of the channel that it is on.
    pub(super) fn access_codes(&self) -> AccessCodes {
        self.assigned.as_ref().map_or(self.broadcasts.access, |assigned| assigned.access)
    }

    fn camp(&mut self, now: SlotTime) {
        let cell = &mut self.broadcasts;
        if !cell.camped && cell.access.codes[0].is_some() && cell.system.is_some() {
            (cell.camped, cell.downlink_counter) = (true, cell.timeout());
            self.linear_from = linear_after(now);
            self.notices.push_back(Notice::Camped);
        }
    }

    /// After a seamless change of cell: the new one was scanned, but its counters are its own, and
    /// only its default access code is known (23.5.1.4.10).
    pub(super) fn forget_counters(&mut self) {
        self.broadcasts.access =
            AccessCodes { codes: [self.broadcasts.access.codes[0], None, None, None], defined: false };
        if let Some(assigned) = &mut self.assigned {
            assigned.access = self.broadcasts.access.on_assigned_channel();
        }
        self.broadcasts.hyperframe_offset = None;
        self.broadcasts.downlink_counter = self.broadcasts.timeout();
    }

    /// Checks the form of a slot on the handset's own channel, and counts towards link failure (23.7.3.1).
    pub(super) fn check_slot(&mut self, reception: &DownlinkReception, journal: &mut Journal) {
        let now = journal.now;
        let timeout = self.broadcasts.timeout();
        let counter = &mut self.broadcasts.downlink_counter;
        *counter = if reception.aach.is_some() { timeout.min(*counter + GAIN) } else { *counter - LOSS };
        if timeout > 0 && *counter < 0 {
            self.notices.push_back(Notice::LinkFailed);
        }
        let Some(aach) = reception.aach.map(AccessAssign::from_bits) else {
            return journal.breach_unless_lost("M6", format!("slot {now} has no AACH"));
        };
        let is_sync = matches!(reception.received, Received::Sync(..));
        let in_use =
            !self.is_assigned() || aach.downlink(now.is_control_frame()).is_some_and(|marker| marker.0 != 0);
        if now.has_bsch() && !is_sync {
            journal.breach_unless_lost("M4", format!("slot {now} has no BSCH"));
        } else if is_sync && !now.has_bsch() && in_use {
            journal.breach_unless_lost("M5", format!("SYNC in slot {now} of a channel that is in use"));
        }
        if !self.is_assigned() && !now.is_control_frame() && aach.header != 0 {
            journal.breach_unless_lost(
                "M10",
                format!("the main control channel has AACH header {}", aach.header),
            );
        }
    }
}
