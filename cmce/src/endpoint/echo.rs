//! The echo number: plays each over back, and returns each text. One handset can test itself with it.

use std::collections::{BTreeMap, VecDeque};

use clearway_air::sap::UserData;
use clearway_air::{CallId, SlotTime};

use super::{Action, Endpoint, Notice, Turn};
use crate::message::SdsMessage;
use crate::terms::Offer;

/// In slots: a minute.
const LONGEST_RECORDING: usize = 1000;

#[derive(Debug, Default)]
struct Recording {
    slots: VecDeque<UserData>,
    is_playing: bool,
}

#[derive(Debug, Default)]
pub(super) struct Echo {
    calls: BTreeMap<CallId, Recording>,
}

impl Endpoint for Echo {
    /// It takes turns with its caller, and has no hook to lift.
    fn offered(&self, offer: Offer) -> Option<Offer> {
        Some(Offer { hook: false, duplex: false, ..offer })
    }

    fn notice(&mut self, call: CallId, notice: Notice, _: SlotTime) -> Option<Action> {
        match notice {
            Notice::Connected => {}
            Notice::Floor(turn) => {
                let recording = self.calls.entry(call).or_default();
                // A playback that is interrupted is not taken up again.
                if recording.is_playing && turn != Turn::Own {
                    recording.slots.clear();
                }
                recording.is_playing = turn == Turn::Own;
                if turn == Turn::Nobody && !recording.slots.is_empty() {
                    return Some(Action::Demand);
                }
            }
            Notice::Released => {
                self.calls.remove(&call);
            }
        }
        None
    }

    fn hear(&mut self, call: CallId, data: &UserData) {
        let recording = self.calls.entry(call).or_default();
        if recording.slots.len() < LONGEST_RECORDING {
            recording.slots.push_back(*data);
        }
    }

    fn tick(&mut self, now: SlotTime) -> Vec<(CallId, Action)> {
        // Frame 18 carries no speech.
        let playing =
            self.calls.iter_mut().filter(|(_, recording)| recording.is_playing && !now.is_control_frame());
        let next = |recording: &mut Recording| match recording.slots.pop_front() {
            Some(data) => Action::Speak(Box::new(data)),
            None => Action::Cease,
        };
        playing.map(|(&call, recording)| (call, next(recording))).collect()
    }

    fn receive(&mut self, message: &SdsMessage) -> Option<SdsMessage> {
        // Two echo numbers would answer each other for ever.
        let answers = message.is_text() && message.from.ssi != message.to.ssi;
        answers.then(|| SdsMessage { from: message.to, to: message.from, ..message.without_reports() })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const CALL: CallId = CallId(1);
    const NOW: SlotTime = SlotTime(0);

    /// An echo that has heard two slots, and has been given the floor.
    fn playing() -> Echo {
        let mut echo = Echo::default();
        assert_eq!(echo.notice(CALL, Notice::Floor(Turn::Nobody), NOW), None);
        echo.hear(CALL, &UserData::default());
        echo.hear(CALL, &UserData::default());
        assert_eq!(echo.tick(NOW), []);
        assert_eq!(echo.notice(CALL, Notice::Floor(Turn::Nobody), NOW), Some(Action::Demand));
        echo.notice(CALL, Notice::Floor(Turn::Own), NOW);
        echo
    }

    #[test]
    fn it_asks_for_the_floor_after_an_over_and_plays_that_back() {
        let mut echo = playing();
        assert_eq!(echo.tick(SlotTime(17 * SlotTime::FRAME)), []);
        let speech = Action::Speak(Box::default());
        assert_eq!([(); 3].map(|()| echo.tick(NOW).remove(0).1), [speech.clone(), speech, Action::Cease]);
    }

    #[test]
    fn an_interrupted_playback_is_dropped() {
        let mut echo = playing();
        assert_eq!(echo.notice(CALL, Notice::Floor(Turn::Nobody), NOW), None);
        echo.notice(CALL, Notice::Released, NOW);
        assert!(echo.calls.is_empty());
    }
}
