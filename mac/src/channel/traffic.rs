//! The user plane of one channel: speech on its way down, and the watch on a talker who should stop.

use std::collections::VecDeque;

use clearway_air::sap::{Assignment, UserData};
use clearway_air::{Block, SlotTime, TrafficKind};

/// Half a second; beyond it the oldest speech is lost.
const SPEECH_FRAMES: usize = 9;
/// The slots that pass before a talker who missed its release has seen N.211 foreign markers. The
/// next talker cannot have started sooner: it is connected after the release, and linearizes first.
const BACKSTOP: u64 = 2 * SlotTime::FRAME;
/// A talker who hears no downlink at all stops after T.211.
const DEAF_TALKER: u64 = 38 * SlotTime::FRAME;

#[derive(Debug)]
pub(super) struct SpeechBuffer {
    frames: VecDeque<UserData>,
    /// Frames for which speech is held back after a gap, and how many of those are still to pass.
    pub depth: u8,
    hold: u8,
}

impl SpeechBuffer {
    pub fn new() -> Self {
        Self { frames: VecDeque::with_capacity(SPEECH_FRAMES), depth: 0, hold: 0 }
    }

    pub fn is_empty(&self) -> bool {
        self.frames.is_empty()
    }

    pub fn clear(&mut self) {
        self.frames.clear();
    }

    pub fn push(&mut self, data: UserData) {
        if self.frames.len() == SPEECH_FRAMES {
            self.frames.pop_front();
        }
        self.frames.push_back(data);
    }

    /// What to send in this traffic frame.
    pub fn pop(&mut self) -> Option<UserData> {
        if self.frames.is_empty() {
            self.hold = self.depth;
        } else if self.hold > 0 {
            self.hold -= 1;
            return None;
        }
        self.frames.pop_front()
    }
}

/// Data that is interleaved over N slots is decoded N - 1 slots late, so the user's own signalling
/// must wait as long to keep its place in it (23.8.5 i).
#[derive(Debug, Default)]
pub(super) struct SignalDelay([[Option<Block>; 2]; TrafficKind::DEEPEST]);

impl SignalDelay {
    pub fn pass(&mut self, signal: [Option<Block>; 2], depth: usize) -> [Option<Block>; 2] {
        self.0[..depth].rotate_right(1);
        self.0[0] = signal;
        self.0[depth - 1]
    }
}

/// Traffic bursts carry no address, so after a talker has lost the uplink nothing is relayed until
/// it must have stopped (M56).
#[derive(Debug, Clone, Copy)]
pub(super) struct Guard {
    old: Assignment,
    /// The first slot whose AACH no longer showed the talker's marker.
    since: Option<SlotTime>,
    /// Whether the talker was there in the last slot that could only have been its own.
    heard: bool,
}

impl Guard {
    pub fn new(old: Assignment) -> Self {
        Self { old, since: None, heard: false }
    }

    pub fn start(&mut self, now: SlotTime) {
        self.since.get_or_insert(now);
    }

    fn age(&self, time: SlotTime) -> u64 {
        self.since.map_or(0, |since| time.since(since))
    }

    /// Which kind of traffic to look for in that uplink slot.
    pub fn kind(&self, time: SlotTime, next: Option<Assignment>) -> TrafficKind {
        next.filter(|_| self.age(time) >= BACKSTOP && !self.heard).unwrap_or(self.old).kind
    }

    /// Takes note of an uplink slot, and says whether the watch is over. Within one call a single
    /// silent slot will do; another call is not put at the mercy of one faded burst.
    pub fn observe(&mut self, time: SlotTime, burst: bool, current: Option<Assignment>) -> bool {
        let same_call = current.is_some_and(|current| current.marker == self.old.marker);
        match self.age(time) {
            DEAF_TALKER.. => true,
            _ if same_call && !burst => true,
            ..BACKSTOP => {
                self.heard = burst;
                false
            }
            _ => !(self.heard && burst),
        }
    }
}
