//! Set-up and pre-emption take the fewest slots that the protocol allows, wherever in the multiframe.

use clearway_air::{SlotTime, Ssi};
use clearway_sim::{Event, Seen};

use crate::{complaints, in_one_cell, run};

/// The slot at whose start the first event of this name came to `handset`.
fn slot(events: &[Event], handset: u32, name: &str) -> u64 {
    let event = events.iter().find(|event| event.handset == Ssi(handset) && event.seen.name() == name);
    (event.unwrap().t / SlotTime::SECONDS).round() as u64
}

/// The slots from U-SETUP to the connection, less the frame that a frame 18 on the way may cost.
fn set_up(events: &[Event], caller: u32) -> u64 {
    let (sent, connected) = (slot(events, caller, "setup_sent"), slot(events, caller, "connected"));
    let crosses_frame_18 = (sent..connected).any(|slot| SlotTime(slot).is_control_frame());
    (connected - sent).saturating_sub(if crosses_frame_18 { SlotTime::FRAME } else { 0 })
}

#[test]
fn a_group_call_takes_three_slots_and_a_preempting_one_seven_after_the_release() {
    let mut longest = [0, 0];
    for frame in 0..18 {
        let at =
            |multiframe: u64| SlotTime(multiframe * SlotTime::MULTIFRAME + frame * SlotTime::FRAME).seconds();
        // Each of the three timeslots is the victim in turn.
        let priority = |nth| if frame % 3 == nth { 1 } else { 5 };
        let call = |multiframe, nth: u64, priority| {
            let (at, handset, to) = (at(multiframe), 101 + nth, 9001 + nth);
            format!("{{ at = {at}, handset = {handset}, do = 'call', to = {to}, priority = {priority} }}")
        };
        let steps = [
            call(4, 0, priority(0)),
            call(5, 1, priority(1)),
            call(6, 2, priority(2)),
            call(7 + frame % 4, 3, 15),
        ];
        let scenario = in_one_cell(&format!(
            "handset = [{{ issi = 101, groups = [9001], count = 4, per_group = 1 }}]
             step = [{}]
             sim.duration = {}",
            steps.join(", "),
            at(7 + frame % 4) + 0.5
        ));
        let (events, verdict) = run(&scenario, frame, &mut ());
        assert_eq!(complaints(&verdict), [""; 0]);
        let victim = 101 + frame as u32 % 3;
        assert!(
            events.iter().any(|e| e.handset == Ssi(victim)
                && matches!(e.seen, Seen::Released { cause, .. } if cause.0 == 9))
        );
        assert!(slot(&events, victim, "released") < slot(&events, 104, "connected"), "frame {frame}");
        let ordinary = (101..=103).map(|caller| set_up(&events, caller)).max().unwrap();
        longest = [longest[0].max(ordinary), longest[1].max(set_up(&events, 104))];
    }
    assert_eq!(longest, [3, 7]);
}
