//! Users who press buttons at random, and faster than the calls can follow.

use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};

use crate::{complaints, in_one_cell, run};

fn steps(rng: &mut SmallRng) -> (Vec<String>, f64) {
    let (mut steps, mut at) = (Vec::new(), 6.0);
    for _ in 0..20 {
        at += [0.05, 0.2, 0.5, 1.0, 2.5].choose(rng).unwrap() * rng.random_range(0.5..1.5);
        let handset = rng.random_range(0..8);
        let other = 101 + (handset + rng.random_range(1..8)) % 8;
        let group = 9001 + if rng.random_bool(0.7) { handset / 2 } else { 0 };
        let priority = [0, 3, 8, 12, 14, 15].choose(rng).unwrap();
        let demand = ["low", "high", "preemptive", "emergency"].choose(rng).unwrap();
        let action = match rng.random_range(0..10) {
            0..3 => format!("'call', to = {group}, priority = {priority}"),
            3 => format!("'call', to = {other}, priority = {priority}"),
            4..6 => format!("'press', demand = '{demand}'"),
            6..8 => "'release'".into(),
            8 => "'hang_up'".into(),
            _ => format!("'sds', to = {other}, text = '{}'", "x".repeat(rng.random_range(1..100))),
        };
        steps.push(format!("{{ at = {at:.2}, handset = {}, do = {action} }}", 101 + handset));
    }
    (steps, at)
}

#[test]
fn hasty_users_draw_no_breach() {
    let failures = (0..100).filter_map(|seed| {
        let (steps, last) = steps(&mut SmallRng::seed_from_u64(seed));
        let scenario = in_one_cell(&format!(
            "subscriber = [{{ id = '101-108', ppc = 14 }}]
             handset = [{{ issi = 101, groups = [9001], count = 8, per_group = 2 }}]
             step = [{}]
             sim = {{ duration = {:.0}, air = 'blocks' }}",
            steps.join(",\n"),
            last + 12.0
        ));
        let complaints = complaints(&run(&scenario, seed, &mut ()).1);
        complaints.first().map(|first| format!("seed {seed}: {first}"))
    });
    assert_eq!(failures.collect::<Vec<_>>(), [""; 0]);
}
