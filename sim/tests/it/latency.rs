//! Set-up and pre-emption take the fewest slots that the protocol allows, wherever in the multiframe,
//! and an emergency is heard in time whatever stands in its way.

use clearway_air::{SlotTime, Ssi};
use clearway_sim::measure::Obstacle;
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

/// A short run of the measurement that the example `emergency` makes.
#[track_caller]
fn heard_within(obstacle: Obstacle, presses: usize, share: f64, seconds: f64) {
    let words = obstacle.measure(presses, 1);
    assert_eq!((words.seconds.len(), words.leaks), (presses, 0));
    assert!(
        words.within(share) <= seconds,
        "{} s; the worst was\n{}",
        words.within(share),
        words.worst_scenario
    );
}

#[test]
fn an_emergency_in_a_full_cell_is_heard_within_600_ms() {
    heard_within(Obstacle::FullCell, 150, 1.0, 0.6);
}

#[test]
fn an_emergency_in_a_flood_is_heard_within_a_second() {
    heard_within(Obstacle::Flood, 120, 1.0, 1.0);
}

#[test]
fn an_emergency_ptt_that_collides_is_heard_after_one_retry() {
    heard_within(Obstacle::CollidingPtt, 100, 1.0, 2.5);
}

#[test]
fn an_emergency_ptt_mostly_survives_the_loss_of_a_tenth_of_all_blocks() {
    // Two tries fit, and both fail in 3.6 % of presses. A few hundred cannot tell that from 5 %.
    heard_within(Obstacle::LossyPtt, 200, 0.92, 2.5);
}

#[test]
fn a_member_that_was_out_of_reach_hears_the_emergency_within_two_seconds() {
    heard_within(Obstacle::MemberOutOfReach, 100, 1.0, 2.0);
}
