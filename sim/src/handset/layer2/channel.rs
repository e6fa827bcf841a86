//! Which channel the handset is on: allocations (23.5.4), when it listens (9.6, 23.7.6), and when the
//! AACH makes it stop talking, stop playing or leave (23.5.6, 23.8.2.3).

use clearway_air::{Channel, SlotTime, UsageMarker};
use clearway_mac::pdu::{AccessAssign, AccessRights, AllocationType, ChannelAllocation, Direction};
use clearway_sdr_config::Carrier;

use super::broadcast::{AccessCodes, linear_after};
use super::receive::GivenUp;
use super::{Arrival, Layer2, Notice};
use crate::handset::journal::Journal;

/// N.208, N.211, N.212 and N.213: successive AACHs.
const AACHS: u8 = 3;
const T209: u64 = 18 * SlotTime::MULTIFRAME;
const T210: u64 = 18 * SlotTime::FRAME;
const T211: u64 = 36 * SlotTime::FRAME;
const T212: u64 = 18 * SlotTime::FRAME;
/// Successive frames 18 without access, after which grants cannot be the reason.
const CLOSED_FRAMES: u8 = 6;

/// Layer 3's answer to a channel allocation (14.5.3.2).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Verdict {
    Accept,
    Reject,
    Ignore,
}

/// What call control has permitted.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct UserPlane {
    pub transmit: bool,
    pub receive: bool,
}

/// An energy economy group and its start point (23.7.6).
#[derive(Debug, Clone, Copy)]
pub(crate) struct Sleep {
    pub group: u8,
    pub frame: u8,
    pub multiframe: u8,
}

impl Sleep {
    fn is_awake(self, now: SlotTime) -> bool {
        // Table 23.9. Each period divides the hyperframe.
        let period = [1, 2, 3, 6, 9, 18, 72, 360][usize::from(self.group % 8)];
        let start = SlotTime::from_counters(0, self.multiframe, self.frame, 1);
        now.0 / SlotTime::FRAME % period == start.0 / SlotTime::FRAME % period
    }
}

/// Counts successive AACHs of one kind.
#[derive(Debug, Clone, Copy, Default)]
struct Streak(u8);

impl Streak {
    fn reaches(&mut self, counts: bool, limit: u8) -> bool {
        self.0 = if counts { self.0.saturating_add(1) } else { 0 };
        self.0 >= limit
    }
}

#[derive(Debug)]
pub(super) struct Assigned {
    pub marker: Option<UsageMarker>,
    pub downlink_traffic: bool,
    pub access: AccessCodes,
    allocation: ChannelAllocation,
    /// It came to another carrier with no chance to linearize.
    came_without_clch: bool,
    active_at: SlotTime,
    transmit_confirmed_at: SlotTime,
    receive_confirmed_at: SlotTime,
    adverse: Streak,
    not_my_uplink: Streak,
    not_my_downlink: Streak,
    my_downlink: Streak,
    closed_frame_18: Streak,
}

impl Assigned {
    fn new(
        allocation: ChannelAllocation,
        marker: Option<UsageMarker>,
        access: AccessCodes,
        now: SlotTime,
    ) -> Self {
        Self {
            marker,
            downlink_traffic: false,
            access,
            allocation,
            came_without_clch: false,
            active_at: now,
            transmit_confirmed_at: now,
            receive_confirmed_at: now,
            adverse: Streak(0),
            not_my_uplink: Streak(0),
            not_my_downlink: Streak(0),
            my_downlink: Streak(0),
            closed_frame_18: Streak(0),
        }
    }

    /// Criteria a) to c) of 23.5.6.1.1.
    fn is_adverse(&self, aach: AccessAssign) -> bool {
        let downlink = aach.downlink(false).unwrap_or_default();
        let downlink_taken = downlink != UsageMarker::ASSIGNED_CONTROL && Some(downlink) != self.marker;
        let uplink_taken = aach.uplink(false).is_some_and(|uplink| Some(uplink) != self.marker);
        aach.header == 0
            || downlink == UsageMarker::UNALLOCATED
            || downlink_taken && self.allocation.up_down != Direction::Uplink
            || uplink_taken && self.allocation.up_down != Direction::Downlink
    }
}

/// The first slot from `time` on that is `timeslot`.
pub(super) fn next_on(timeslot: u8, time: SlotTime) -> SlotTime {
    time + u64::from((timeslot + 4 - time.timeslot()) % 4)
}

impl Layer2 {
    /// The carrier on which it receives this downlink slot.
    pub fn listens(&mut self, now: SlotTime) -> Option<u8> {
        self.aach = None;
        if !self.broadcasts.is_camped() {
            return Some(0);
        }
        let on_channel = now.timeslot() == self.channel.slot && now >= self.first_downlink;
        (on_channel && self.monitors(now) && !self.is_asleep(now)).then_some(self.channel.carrier)
    }

    /// Whether the monitoring patterns have a talker listen in this frame (9.6).
    pub(super) fn monitors(&self, now: SlotTime) -> bool {
        let Some(assigned) = self.assigned.as_ref().filter(|_| self.plane.transmit && !self.plane.receive)
        else {
            return true;
        };
        let patterns = match assigned.allocation.f18_monitoring {
            Some(patterns) if now.is_control_frame() => patterns,
            _ => assigned.allocation.monitoring,
        };
        self.uplink.is_repeating(now)
            || (1..=patterns).any(|p| (now.multiframe() + p - 1) % 3 == now.frame() % 3)
    }

    fn is_asleep(&self, now: SlotTime) -> bool {
        self.sleep.is_some_and(|sleep| !sleep.is_awake(now))
            && !self.is_assigned()
            && now.since(self.last_active) > T210
            && self.link.is_idle()
    }

    pub(super) fn note_activity(&mut self, now: SlotTime) {
        self.last_active = now;
        if let Some(assigned) = &mut self.assigned {
            assigned.active_at = now;
        }
    }

    pub(super) fn may_send_traffic(&self) -> bool {
        self.plane.transmit
            && self
                .assigned
                .as_ref()
                .is_some_and(|a| a.marker.is_some() && a.allocation.up_down != Direction::Downlink)
    }

    /// Switches the user plane as call control says.
    pub fn set_user_plane(&mut self, plane: UserPlane, journal: &mut Journal) {
        let (old, now) = (std::mem::replace(&mut self.plane, plane), journal.now);
        let starts =
            UserPlane { transmit: plane.transmit && !old.transmit, receive: plane.receive && !old.receive };
        if !(starts.transmit || starts.receive) {
            return;
        }
        let Some(assigned) = self.assigned.as_mut().filter(|assigned| assigned.marker.is_some()) else {
            return journal
                .breach_unless_lost("M40", "traffic was permitted without a channel and a usage marker");
        };
        if starts.receive {
            (assigned.receive_confirmed_at, assigned.not_my_downlink) = (now, Streak(0));
        }
        if starts.transmit {
            (assigned.transmit_confirmed_at, assigned.not_my_uplink) = (now, Streak(0));
            if assigned.allocation.monitoring == 0 {
                journal.breach("M52", "a talker has no monitoring pattern, so it cannot be stopped");
            }
            if std::mem::take(&mut assigned.came_without_clch)
                && assigned.active_at == now
                && self.linear_from > now
            {
                journal.breach("M38", "a talker was moved to another carrier without CLCH permission");
            }
            self.uplink.start_traffic(now);
        }
    }

    /// Acts on the grant and the allocation that came with a PDU.
    pub fn conclude(&mut self, arrival: &Arrival, verdict: Verdict, journal: &mut Journal) {
        let now = journal.now;
        let still_there = arrival.channel == self.channel;
        let on_allocated = arrival.grant_on_allocated && arrival.allocation.is_some();
        let grant = arrival.grant.filter(|_| !arrival.to_group);
        let with_message = !arrival.random_access && !arrival.tm_sdu.is_empty();
        let mut last_granted = None;
        if let Some(grant) = grant.filter(|_| !on_allocated && still_there) {
            last_granted = self.take_grant(grant, now, with_message, journal);
        }
        let Some(allocation) = arrival.allocation else { return };
        if allocation.kind == AllocationType::Quit && !arrival.on_assigned_channel {
            return journal.breach("M34", "an allocation of type quit on the main control channel");
        }
        match verdict {
            Verdict::Accept => {
                if self.obey(allocation, arrival.marker, last_granted, journal)
                    && let Some(grant) = grant.filter(|_| on_allocated)
                {
                    self.take_grant(grant, self.first_uplink.max(now), with_message, journal);
                }
            }
            Verdict::Reject
                if self.is_assigned() && still_there && allocation.kind != AllocationType::Add =>
            {
                self.go_to(Channel::MCCH, None, last_granted, now);
                self.notices.push_back(Notice::ChannelLost);
            }
            Verdict::Reject | Verdict::Ignore => {}
        }
    }

    fn obey(
        &mut self,
        allocation: ChannelAllocation,
        marker: Option<UsageMarker>,
        last_granted: Option<SlotTime>,
        journal: &mut Journal,
    ) -> bool {
        let now = journal.now;
        let new_cell = self.next_site.clone().filter(|_| allocation.cell_change);
        let (band, offset) =
            allocation.extended.map_or(self.broadcasts.band_and_offset(), |e| (e.band, e.offset));
        let frequency = Carrier::downlink_of(band, allocation.carrier, offset);
        let carrier = new_cell.as_ref().unwrap_or(&self.site).carriers.iter().position(|&c| c == frequency);
        let channel = match (carrier, allocation.timeslot()) {
            (Some(0), None) => Channel::MCCH,
            (Some(carrier), Some(slot)) if allocation.timeslots.count_ones() == 1 => {
                Channel { carrier: carrier as u8, slot }
            }
            _ => {
                let slots = allocation.timeslots;
                journal.breach(
                    "M34",
                    format!("timeslots {slots:04b} at {frequency} are no channel that it can use"),
                );
                return false;
            }
        };
        if allocation.timeslot().is_none() {
            self.go_to(channel, None, last_granted, now);
        } else {
            if channel == Channel::MCCH {
                journal.breach("M10", "the main control channel was allocated for a call");
            }
            if marker.is_some_and(|marker| !marker.is_traffic()) {
                journal.breach("M40", "a pre-set usage marker was assigned to a call");
            }
            let retunes =
                new_cell.is_some() || channel.carrier != self.channel.carrier && channel.carrier != 0;
            let mut assigned =
                Assigned::new(allocation, marker, self.access_codes().on_assigned_channel(), now);
            assigned.came_without_clch = retunes && !allocation.clch;
            if let Some(old) =
                self.assigned.take_if(|old| self.channel == channel && old.marker == marker && !retunes)
            {
                self.assigned = Some(Assigned { allocation, ..old });
            } else {
                self.go_to(channel, Some(assigned), last_granted, now);
            }
            let first = self.first_uplink.max(now);
            if allocation.clch && !self.skips_linearization {
                self.uplink.leave_for_linearization(first);
            }
            if retunes || allocation.clch {
                self.linear_from = if allocation.clch { first } else { linear_after(first) };
            }
        }
        if let Some(site) = new_cell {
            (self.site, self.next_site) = (site, None);
            self.forget_counters();
            self.drop_data(now);
            self.link.reset();
        }
        true
    }

    /// Returns to the main control channel, once the grants that it holds have been used.
    pub fn leave(&mut self, now: SlotTime) {
        let last_granted = self.uplink.last_granted().filter(|_| self.link.owes_acknowledgement());
        self.go_to(Channel::MCCH, None, last_granted, now);
    }

    /// The timing is that of 23.5.4.3.1. The main carrier's linearization is kept while it is away.
    fn go_to(
        &mut self,
        channel: Channel,
        assigned: Option<Assigned>,
        last_granted: Option<SlotTime>,
        now: SlotTime,
    ) {
        let done = last_granted.map_or(now, |granted| granted + SlotTime::UPLINK_DELAY);
        if channel.carrier == 0 && self.channel.carrier != 0 {
            self.linear_from = now;
        }
        if channel != self.channel {
            self.abandon_channel(last_granted, now);
            (self.reassembly, self.aach) = (None, None);
            (self.given_up, self.barred) = (GivenUp::Nothing, 0);
            self.first_downlink = next_on(channel.slot, done + 2);
            self.first_uplink = next_on(channel.slot, done);
        }
        (self.channel, self.assigned) = (channel, assigned);
    }

    /// The checks of the AACH, once in each frame.
    pub(super) fn maintain_channel(&mut self, journal: &mut Journal) {
        let now = journal.now;
        let Some(assigned) = &mut self.assigned else { return };
        let marker = assigned.marker;
        let (mut leave, mut stop, mut mute) = (false, false, false);
        match self.aach {
            Some(aach) if now.is_control_frame() => {
                if marker.is_some() && aach.downlink(true) == marker {
                    assigned.active_at = now;
                    if assigned.allocation.monitoring == 0 {
                        assigned.transmit_confirmed_at = now;
                    }
                }
                let open = aach.access(true).is_some_and(|(rights, fields)| {
                    rights != AccessRights::Common && fields.iter().any(|field| field.is_open())
                });
                if assigned.closed_frame_18.reaches(!open, CLOSED_FRAMES) {
                    journal.breach(
                        "M11",
                        "frame 18 never lets the handsets on a traffic channel ask for anything",
                    );
                }
            }
            Some(aach) => {
                let (downlink, uplink) = (aach.downlink(false), aach.uplink(false));
                let (my_downlink, my_uplink) = (downlink == marker, marker.is_some() && uplink == marker);
                assigned.downlink_traffic = downlink.is_some_and(UsageMarker::is_traffic);
                if my_downlink {
                    (assigned.active_at, assigned.receive_confirmed_at) = (now, now);
                }
                if my_uplink {
                    (assigned.active_at, assigned.transmit_confirmed_at) = (now, now);
                }
                leave = assigned.adverse.reaches(assigned.is_adverse(aach), AACHS);
                // The AACH of the slot that gave the permission was formed before it.
                stop =
                    assigned.not_my_uplink.reaches(!my_uplink && assigned.transmit_confirmed_at < now, AACHS);
                mute = assigned
                    .not_my_downlink
                    .reaches(!my_downlink && assigned.receive_confirmed_at < now, AACHS);
                if assigned
                    .my_downlink
                    .reaches(my_downlink && !self.plane.receive && !self.plane.transmit, AACHS)
                {
                    self.notices.push_back(Notice::Playback(true));
                }
                if self.needs_assigned_only && aach.header == 1 {
                    journal.breach("M49", "hang time has AACH header 1, which this handset cannot use");
                }
            }
            None => {}
        }
        let patience = if assigned.allocation.monitoring == 0 { 18 * T211 } else { T211 };
        if self.plane.transmit && (stop || now.since(assigned.transmit_confirmed_at) > patience) {
            journal
                .breach_unless_lost("M55", "the AACH does not show the talker's usage marker for the uplink");
            self.notices.push_back(Notice::TransmitStopped);
        }
        if self.plane.receive && (mute || now.since(assigned.receive_confirmed_at) > T212) {
            journal.breach_unless_lost(
                "M43",
                "the AACH does not show the listener's usage marker for the downlink",
            );
            self.notices.push_back(Notice::Playback(false));
        }
        if leave {
            journal
                .breach_unless_lost("M41", "the AACH gave the channel away, and the call was not released");
        } else if now.since(assigned.active_at) > T209 {
            journal.breach_unless_lost("M42", "nothing kept the handset on its channel for T.209");
        } else {
            return;
        }
        self.go_to(Channel::MCCH, None, None, now);
        self.notices.push_back(Notice::ChannelLost);
    }
}
