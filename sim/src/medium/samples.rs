//! Air made of samples: the base station's own transmitter and receiver, and a modem for each handset.

use std::collections::HashMap;

use clearway_air::{DownlinkReception, DownlinkSlot, TrafficKind, UplinkBurst, UplinkSlot};
use clearway_phy::{Carrier, Receiver, Transmitter};
use clearway_sdr_config::Tuning;

use super::Medium;
use crate::channel::{Air, AirConfig, Link, ModemId};
use crate::player::Ether;
use crate::scenario::{Cell, Scenario};
use crate::tap::Tap;

/// The rate unless the carriers need a multiple of it.
const USUAL_RATE: u32 = 576_000;

/// How a simulated cell's radio is set.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct RadioSetting {
    pub sample_rate: u32,
    /// The transmitter's centre, in hertz.
    pub centre: f64,
    pub main_carrier: f64,
    /// The receiver's centre.
    pub uplink_centre: f64,
}

struct CellAir {
    transmitter: Transmitter,
    receiver: Receiver,
    air: Air,
    modems: HashMap<usize, ModemId>,
    /// Slots transmitted so far.
    sent: u64,
    /// The slot before the latest has been acquired, and the station was on the air in it.
    audible: bool,
    on_air: bool,
}

pub(crate) struct Samples {
    cells: Vec<CellAir>,
    links: Vec<Link>,
}

fn tuning(scenario: &Scenario, cell: &Cell) -> Result<(u32, Tuning), String> {
    let carriers = &scenario.networks[cell.network].cells[cell.id.index()].plan.carriers;
    let rates =
        scenario.settings.sample_rate.map_or([1, 2, 4, 8].map(|times| times * USUAL_RATE), |rate| [rate; 4]);
    let fitting = rates.into_iter().find_map(|rate| Some((rate, Tuning::new(carriers, rate)?)));
    fitting.ok_or_else(|| format!("the carriers of cell `{}` do not fit {} S/s", cell.site.name, rates[3]))
}

impl Samples {
    pub fn new(scenario: &Scenario, seed: u64) -> Result<Self, String> {
        let cells = scenario.cells.iter().map(|cell| {
            let config = &scenario.networks[cell.network];
            let (plan, colour) = (&config.cells[cell.id.index()].plan.carriers, config.colour_code(cell.id));
            let (sample_rate, tuning) = tuning(scenario, cell)?;
            let (downlink_offsets, uplink_offsets) =
                (tuning.downlink_offsets(plan), tuning.uplink_offsets(plan));
            let carriers = |offsets: &[f64]| {
                offsets.iter().map(|&offset_hz| Carrier { offset_hz, colour }).collect::<Vec<_>>()
            };
            let (down, up, start) =
                (carriers(&downlink_offsets), carriers(&uplink_offsets), scenario.settings.start());
            let seed = seed.wrapping_add(cell.site.index as u64);
            let air = Air::new(&AirConfig { sample_rate, downlink_offsets, uplink_offsets, seed });
            let modem = || {
                Ok((
                    Transmitter::new(sample_rate, &down, start)?,
                    Receiver::new(sample_rate, &up, start)?,
                    air?,
                ))
            };
            let (transmitter, receiver, air) = modem()
                .map_err(|error: clearway_phy::PlanError| format!("cell `{}`: {error}", cell.site.name))?;
            Ok(CellAir {
                transmitter,
                receiver,
                air,
                modems: HashMap::new(),
                sent: 0,
                audible: false,
                on_air: true,
            })
        });
        let links = scenario.handsets.iter().map(|placed| placed.link).collect();
        Ok(Self { cells: cells.collect::<Result<_, String>>()?, links })
    }

    pub fn setting(scenario: &Scenario) -> Option<RadioSetting> {
        let (sample_rate, tuning) = tuning(scenario, &scenario.cells[0]).ok()?;
        Some(RadioSetting {
            sample_rate,
            centre: tuning.downlink,
            uplink_centre: tuning.uplink,
            main_carrier: scenario.cells[0].site.carriers[0].0 as f64,
        })
    }

    fn modem(&mut self, handset: usize, cell: usize) -> Option<(&mut Air, ModemId)> {
        let CellAir { air, modems, audible, .. } = &mut self.cells[cell];
        let id = *modems.entry(handset).or_insert_with(|| air.add_modem(self.links[handset]));
        audible.then_some((air, id))
    }
}

impl Ether for Samples {
    fn listen(
        &mut self,
        handset: usize,
        cell: usize,
        carrier: u8,
        traffic: Option<TrafficKind>,
    ) -> DownlinkReception {
        self.modem(handset, cell).map(|(air, id)| air.listen(id, carrier, traffic)).unwrap_or_default()
    }

    fn transmit(&mut self, handset: usize, cell: usize, carrier: u8, burst: &UplinkBurst) {
        if let Some((air, id)) = self.modem(handset, cell) {
            air.transmit(id, carrier, burst);
        }
    }
}

impl Medium for Samples {
    fn radiate(&mut self, index: usize, slots: &[DownlinkSlot], tap: &mut dyn Tap) {
        let cell = &mut self.cells[index];
        slots.iter().for_each(|slot| cell.receiver.expect(slot));
        let samples = cell.transmitter.modulate(slots);
        tap.samples(index, samples);
        tap.receiver(index, &mut cell.receiver);
        cell.air.push_downlink(samples);
        let heard = std::iter::from_fn(|| cell.air.next_slot()).find(|slot| slot + 1 >= cell.sent);
        cell.audible = std::mem::replace(&mut cell.on_air, !slots.is_empty())
            && heard.is_some_and(|slot| slot + 1 == cell.sent);
        cell.sent += 1;
    }

    fn gather(&mut self, cell: usize, out: &mut dyn FnMut(UplinkSlot)) {
        let CellAir { receiver, air, .. } = &mut self.cells[cell];
        receiver.push(air.pull_uplink(), out);
    }
}
