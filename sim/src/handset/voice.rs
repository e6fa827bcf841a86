//! The user plane: what the handset says, and an account of what it hears.

use clearway_air::{SlotTime, Ssi, Traffic, TrafficKind};

use super::Handset;
use super::situation::Played;
use crate::event::{Seen, rounded};
use crate::speech::{self, Frame};

/// Whom it talks to and how; no one once the user has let go.
pub(super) type Audience = (TrafficKind, Option<Ssi>);

#[derive(Debug)]
struct Run {
    from: Ssi,
    start: SlotTime,
    cell: String,
    first: u32,
    last: u32,
    frames: u32,
}

#[derive(Debug, Default)]
pub(super) struct Voice {
    /// Frames in the current over.
    spoken: u32,
    run: Option<Run>,
    pub last_played: Option<Played>,
}

impl Voice {
    pub fn speak(&mut self, from: Ssi, (kind, to): Audience) -> Traffic {
        speech::slot(kind, || {
            let Some(to) = to else { return Frame::SILENCE };
            self.spoken += 1;
            Frame { from, to, counter: (self.spoken - 1) & 0xff_ffff }
        })
    }
}

impl Handset {
    pub(super) fn hear(&mut self, traffic: &Traffic) {
        let Some((peer, is_group)) = self.calls.listening_to() else { return };
        let me = self.issi();
        for frame in speech::frames(traffic).filter(|frame| *frame != Some(Frame::SILENCE)) {
            let Some(Frame { from, to, counter }) = frame else {
                // Circuit data has no CRC, and its interleaver starts with blocks that hold nothing.
                if traffic.kind == TrafficKind::Speech && self.journal.talkers_lossless {
                    self.journal
                        .breach_unless_lost("M48", "speech that no talker sent, which is heard as noise");
                }
                continue;
            };
            let at = SlotTime(self.journal.now.since(self.journal.origin)).seconds();
            self.voice.last_played = Some(Played { at, frame: Frame { from, to, counter }, peer });
            // The second pair is an echo.
            let belongs = if is_group { to == peer } else { [(peer, me), (me, peer)].contains(&(from, to)) };
            if !belongs {
                self.journal.breach_unless_lost(
                    "V6",
                    format!("speech from {from} to {to} reached a call with {peer}"),
                );
            }
            if self.voice.run.as_ref().is_some_and(|run| run.from != from || counter <= run.last) {
                self.end_hearing();
            }
            let (start, site) = (self.journal.now, &self.layer2.site);
            let new =
                || Run { from, start, cell: site.name.clone(), first: counter, last: counter, frames: 0 };
            let run = self.voice.run.get_or_insert_with(new);
            (run.last, run.frames) = (counter, run.frames + 1);
        }
    }

    pub(super) fn end_hearing(&mut self) {
        if let Some(Run { from, start, cell, first, last, frames }) = self.voice.run.take() {
            let start = rounded(SlotTime(start.since(self.journal.origin)).seconds());
            self.journal.note(Seen::Heard {
                from,
                frames,
                lost: last + 1 - first - frames,
                start,
                last: last + 1,
                cell,
            });
        }
    }

    pub(super) fn end_speaking(&mut self) {
        if let frames @ 1.. = std::mem::take(&mut self.voice.spoken) {
            self.journal.note(Seen::Spoke { frames });
        }
    }
}
