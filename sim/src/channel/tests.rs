use clearway_air::{Block, ColourCode, DownlinkSlot, Payload, Received, Subslot, UplinkMode, UplinkSlot};
use clearway_phy::{Carrier, Receiver, Transmitter};

use super::*;

const RATE: u32 = 128_000;
const OFFSETS: [f64; 2] = [-20_000.0, 30_000.0];

fn block(seed: u8, len: usize) -> Block {
    Block::from_bytes(&[seed; 54], len).unwrap()
}

/// Runs a cell of nothing but synchronization bursts, whose samples reach the air `skew` late.
fn run(links: &[Link], skew: usize, mut act: impl FnMut(&mut Air, &[ModemId])) -> Vec<UplinkSlot> {
    let carriers = OFFSETS.map(|offset_hz| Carrier { offset_hz, colour: ColourCode::default() });
    let mut transmitter = Transmitter::new(RATE, &carriers, SlotTime(0)).unwrap();
    let mut receiver = Receiver::new(RATE, &carriers, SlotTime(0)).unwrap();
    let config = AirConfig {
        sample_rate: RATE,
        downlink_offsets: OFFSETS.into(),
        uplink_offsets: OFFSETS.into(),
        seed: 1,
    };
    let mut air = Air::new(&config).unwrap();
    let modems: Vec<_> = links.iter().map(|&link| air.add_modem(link)).collect();
    air.push_downlink(&vec![Sample::ZERO; skew]);
    let (mut heard, mut to_drop) = (Vec::new(), skew);
    for time in (0..200).map(SlotTime) {
        let payload = Payload::Sync(block(0, 60), block(7, 124));
        let slots = [0, 1].map(|carrier| DownlinkSlot {
            time,
            carrier,
            aach: 9,
            payload,
            uplink: UplinkMode::Subslots,
        });
        slots.iter().for_each(|slot| receiver.expect(slot));
        air.push_downlink(transmitter.modulate(&slots));
        while air.next_slot().is_some() {
            act(&mut air, &modems);
        }
        let samples = air.pull_uplink();
        let dropped = to_drop.min(samples.len());
        to_drop -= dropped;
        receiver.push(&samples[dropped..], |slot| heard.push(slot));
    }
    heard.retain(|slot| slot.received != Received::Nothing);
    heard
}

fn all_send(air: &mut Air, modems: &[ModemId]) {
    for (seed, &id) in (1..).zip(modems) {
        air.listen(id, 1, None);
        air.transmit(id, 1, &UplinkBurst::Control(Subslot::Second, block(seed, 92)));
    }
}

fn mean(values: impl Iterator<Item = f32> + Clone) -> f32 {
    values.clone().sum::<f32>() / values.count() as f32
}

#[test]
fn the_base_station_measures_what_the_link_was_given() {
    let link = Link { snr_db: 18.0, delay_us: 130.0, frequency_offset_hz: -430.0, ..Link::default() };
    let heard = run(&[link], 777, all_send);
    assert!(heard.len() >= 195);
    assert!(
        heard
            .iter()
            .all(|slot| slot.carrier == 1 && slot.received == Received::Subslots([None, Some(block(1, 92))]))
    );
    let quality = || heard.iter().map(|slot| slot.quality[1]);
    assert!((mean(quality().map(|q| q.snr_db)) - 18.0).abs() < 0.5);
    assert!((mean(quality().map(|q| q.level_dbfs)) + 52.0).abs() < 0.3);
    assert!((mean(quality().map(|q| q.timing_error_us)) - 130.0).abs() < 1.5);
    assert!((mean(quality().map(|q| q.frequency_error_hz)) + 430.0).abs() < 10.0);
    assert_eq!(heard, run(&[link], 777, all_send), "the same seed gives the same run");
}

#[test]
fn a_handset_measures_its_noise_and_its_interferer() {
    for (link, expected) in [
        (Link { snr_db: 14.0, ..Link::default() }, 14.0),
        (Link { co_channel_db: Some(12.0), ..Link::default() }, 12.3),
    ] {
        let mut heard = Vec::new();
        run(&[link], 0, |air, modems| heard.push(air.listen(modems[0], 0, None)));
        assert!(
            heard.iter().all(|slot| slot.received == Received::Sync(Some(block(0, 60)), Some(block(7, 124))))
        );
        assert!((mean(heard.iter().map(|slot| slot.quality.snr_db)) - expected).abs() < 0.6);
    }
}

#[test]
fn equal_bursts_collide_and_a_strong_one_captures() {
    let decoded = |second_db| {
        let heard = run(
            &[Link::default(), Link { snr_db: second_db, delay_us: 20.0, ..Link::default() }],
            0,
            all_send,
        );
        heard.iter().filter(|slot| slot.received == Received::Subslots([None, Some(block(1, 92))])).count()
    };
    assert!(decoded(30.0) < 40);
    assert!(decoded(15.0) >= 195);
}

#[test]
fn fading_is_rayleigh_with_the_doppler_of_its_model() {
    let paths = Paths::new(&mut SmallRng::seed_from_u64(3));
    let windows: Vec<Vec<_>> =
        (0..4000).map(|i| paths.taps(Fading::Ht200, f64::from(i) * 0.016, 1.0).collect()).collect();
    let power = |tap: usize| mean(windows.iter().map(|taps| taps[tap].gain[0].norm_sqr()));
    assert!((power(0) + power(1) - 1.0).abs() < 0.03);
    assert!((10.0 * (power(1) / power(0)).log10() + 8.6).abs() < 0.3);
    let faded = mean(windows.iter().map(|taps| f32::from(taps[0].gain[0].norm_sqr() < 0.088)));
    assert!((faded - 0.095).abs() < 0.015, "10 dB down for {faded} of the time");
    // The Bessel function J0 has its first zero at 4.8 ms, or 86 symbols, for 80 Hz.
    let correlation =
        |lag: usize| mean(windows.iter().map(|taps| (taps[0].gain[0].conj() * taps[0].gain[lag]).re));
    assert!(correlation(86).abs() < 0.08 && correlation(20) > 0.75);
}
