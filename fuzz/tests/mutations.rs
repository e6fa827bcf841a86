//! Each fuzz target on its seeds, and on seeded mutations of them.

use clearway_fuzz::TARGETS;
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};

fn mutate(input: &mut Vec<u8>, other: &[u8], rng: &mut SmallRng) {
    let at = rng.random_range(0..input.len().max(1));
    match (rng.random_range(0..8), input.get_mut(at)) {
        (0..=2, Some(byte)) => *byte ^= 1 << rng.random_range(0..8),
        (3, Some(byte)) => *byte = rng.random(),
        (4, Some(byte)) => *byte = rng.random_range(b'0'..=b'9'),
        (5, Some(_)) => drop(input.drain(at..input.len().min(at + rng.random_range(1..20)))),
        (6, _) => input.extend((0..rng.random_range(1..40)).map(|_| rng.random::<u8>())),
        _ => {
            drop(input.splice(at..at, other.iter().copied().skip(rng.random_range(0..other.len())).take(30)))
        }
    }
}

fn holds(name: &str, rounds: usize) {
    let target = TARGETS.iter().find(|target| target.name == name).unwrap();
    let (seeds, mut rng) = ((target.seeds)(), SmallRng::seed_from_u64(1));
    for (number, seed) in seeds.iter().enumerate() {
        assert!((target.check)(seed), "seed {number} is not understood");
    }
    let understood = (0..rounds).filter(|_| {
        let mut input = seeds.choose(&mut rng).unwrap().clone();
        for _ in 0..rng.random_range(1..5) {
            mutate(&mut input, seeds.choose(&mut rng).unwrap(), &mut rng);
        }
        std::panic::catch_unwind(|| (target.check)(&input))
            .unwrap_or_else(|_| panic!("on the input {input:?}"))
    });
    assert!(understood.count() > rounds / 100, "too few mutations get past the first fault");
}

macro_rules! targets {
    ($($name:ident: $rounds:literal),*) => {
        $(#[test]
        fn $name() {
            holds(stringify!($name), $rounds);
        })*

        #[test]
        fn no_target_is_left_out() {
            assert_eq!(TARGETS.map(|target| target.name), [$(stringify!($name)),*]);
        }
    };
}
targets!(mac: 5000, llc: 5000, layer3: 10000, supplementary: 10000, configuration: 1000, scenario: 300, recording: 300, link: 300, cell: 500);
