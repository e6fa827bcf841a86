//! The user plane of one channel: speech and its signalling on their way down.

use std::collections::VecDeque;

use clearway_air::sap::UserData;
use clearway_air::{Block, TrafficKind};

/// Half a second; beyond it the oldest speech is lost.
const SPEECH_FRAMES: usize = 9;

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
