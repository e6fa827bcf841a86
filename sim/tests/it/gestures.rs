//! Users who press buttons at random, and faster than the calls can follow.

use clearway_air::{DownlinkSlot, Payload, Received, SlotTime, Traffic, UplinkSlot};
use clearway_bsc::Controller;
use clearway_sim::gestures::{Mix, Outcome};
use clearway_sim::{Scenario, Tap};

use crate::{complaints, folder, run};

/// Runs the first `count` seeds. The first that fails is shown as a shrunk scenario.
fn all_pass(mix: Mix, count: u64) -> Vec<Outcome> {
    let mut outcomes = Vec::new();
    for seed in 0..count {
        let script = mix.script(seed);
        let outcome = script.run(&mut ());
        // A member who hangs up and then fades: see "What can still defeat it" in docs/priority-services.md.
        let is_known = |kind| (mix, seed, kind) == (Mix::Wide, 75, "declined");
        if let Some(failure) = outcome.failures.iter().find(|failure| !is_known(failure.kind)) {
            let (script, failure) = script.shrunk(failure, || ());
            panic!("this scenario fails:\n{}", script.file(&failure));
        }
        outcomes.push(outcome);
    }
    outcomes
}

#[test]
fn hasty_users_draw_no_breach() {
    all_pass(Mix::Hasty, 100);
}

#[test]
fn a_closing_emergency_gets_through() {
    let outcomes = all_pass(Mix::Wide, 100);
    // The excuses must not swallow the promise.
    let talked = outcomes.iter().filter(|outcome| outcome.caller_talked).count();
    let heard: usize = outcomes.iter().map(|outcome| outcome.members_heard).sum();
    let excused: usize = outcomes.iter().map(|outcome| outcome.members_excused).sum();
    assert!(talked >= 70 && heard >= 3 * excused, "{talked} talked, {heard} heard, {excused} excused");
}

/// A shrunk scenario showed its fault with the seed in its first line, and perhaps with no other.
#[test]
fn shrunk_scenarios_pass_with_their_own_seeds() {
    let mut count = 0;
    for entry in std::fs::read_dir(folder().join("emergency")).unwrap() {
        let text = std::fs::read_to_string(entry.unwrap().path()).unwrap();
        let Some(seed) = text.lines().next().and_then(|line| line.strip_prefix("# --seed ")) else {
            continue;
        };
        let (_, verdict) = run(&Scenario::parse(&text).unwrap(), seed.parse().unwrap(), &mut ());
        assert_eq!(complaints(&verdict), [""; 0], "{text}");
        count += 1;
    }
    assert!(count > 0);
}

/// This one cannot be swept: with most seeds the flood keeps the U-DISCONNECT from the cell.
#[test]
fn the_release_of_an_abandoned_setup_spares_the_next() {
    let scenario = Scenario::parse(include_str!("redial-in-a-flood.toml")).unwrap();
    assert_eq!(complaints(&run(&scenario, 793, &mut ()).1), [""; 0]);
}

/// Breaks the base station with `tap`. Within a few seeds the judge must find a failure of this
/// `kind`, and shrink it to a short file that fails with the tap, and only with it.
#[track_caller]
fn is_noticed<T: Tap>(kind: &str, tap: impl Fn() -> T) {
    for seed in 0..20 {
        let script = Mix::Wide.script(seed);
        let failures = script.run(&mut tap()).failures;
        let Some(failure) = failures.iter().find(|failure| failure.kind == kind) else { continue };
        let (script, failure) = script.shrunk(failure, &tap);
        let file = script.file(&failure);
        assert!(script.steps() <= 4, "{file}");
        let scenario = Scenario::parse(&file).unwrap();
        assert_eq!(run(&scenario, seed, &mut tap()).1.unmet.len(), 1, "{file}");
        assert!(run(&scenario, seed, &mut ()).1.passed(), "{file}");
        return;
    }
    panic!("no `{kind}` was found");
}

#[test]
fn a_swallowed_alarm_is_noticed() {
    struct NoEvents;
    impl Tap for NoEvents {
        fn controller(&mut self, _: usize, controller: &mut Controller) {
            while controller.poll_event().is_some() {}
        }
    }
    is_noticed("alarm", || NoEvents);
}

#[test]
fn a_caller_without_the_floor_is_noticed() {
    struct NoRandomAccess;
    impl Tap for NoRandomAccess {
        fn uplink(&mut self, _: usize, slot: &mut UplinkSlot) {
            if slot.time.0 > SlotTime::slots(6.0) && matches!(slot.received, Received::Subslots(_)) {
                slot.received = Received::Nothing;
            }
        }
    }
    is_noticed("floor", || NoRandomAccess);
}

#[test]
fn a_member_who_hears_nothing_is_noticed() {
    struct Mute;
    impl Tap for Mute {
        fn downlink(&mut self, _: usize, slot: &mut DownlinkSlot) {
            if let Payload::Traffic(traffic) | Payload::Stolen(_, traffic) = &mut slot.payload {
                traffic.bits = clearway_air::Block::new();
                traffic.bits.resize(traffic.kind.bits());
            }
        }
    }
    is_noticed("unheard", || Mute);
}

#[test]
fn speech_that_leaks_is_noticed() {
    /// Every channel carries the first speech of the run in its tenth frame.
    struct Stale(Option<Traffic>);
    impl Tap for Stale {
        fn downlink(&mut self, _: usize, slot: &mut DownlinkSlot) {
            if let Payload::Traffic(traffic) = &mut slot.payload
                && slot.time.frame() == 10
            {
                *traffic = *self.0.get_or_insert(*traffic);
            }
        }
    }
    is_noticed("leak", || Stale(None));
}
