//! A place between the base station and the air, to record what passes or to tamper with it.

use clearway_air::{DownlinkSlot, UplinkSlot};
use clearway_bsc::{Controller, Event};
use clearway_phy::{Receiver, Sample};

/// `cell` is a position among all the cells of the scenario.
pub trait Tap {
    /// A slot that the base station has built, before it is modulated.
    fn downlink(&mut self, _cell: usize, _slot: &mut DownlinkSlot) {}

    /// A slot that has been received, before the base station gets it.
    fn uplink(&mut self, _cell: usize, _slot: &mut UplinkSlot) {}

    /// A network's controller after each slot, before its events are taken.
    fn controller(&mut self, _network: usize, _controller: &mut Controller) {}

    /// An event of a network's controller.
    fn event(&mut self, _network: usize, _event: &Event) {}

    /// The text of a `say` step.
    fn caption(&mut self, _text: &str) {}

    /// The base station's receiver before each slot, on air made of samples.
    fn receiver(&mut self, _cell: usize, _receiver: &mut Receiver) {}

    /// What the transmitter sends, on air made of samples.
    fn samples(&mut self, _cell: usize, _samples: &[Sample]) {}
}

/// Lets everything pass.
impl Tap for () {}
