//! A whole network on one thread, at the level of blocks. The simulator and the tests step it; the
//! runtime spreads the very same objects over threads.

use clearway_air::{CellId, DownlinkSlot, SlotTime, UplinkSlot};
use clearway_sdr_config::Config;

use crate::{CellStack, Controller};

#[derive(Debug)]
pub struct Station {
    controller: Controller,
    /// Each with its number of carriers.
    cells: Vec<(CellStack, u8)>,
    now: SlotTime,
}

impl Station {
    pub fn new(config: &Config, start: SlotTime) -> Self {
        let cells = (0..).map(CellId).zip(&config.cells);
        let cells = cells.map(|(id, cell)| (CellStack::new(config, id), cell.plan.carriers.len() as u8));
        Self { controller: Controller::new(config, start), cells: cells.collect(), now: start }
    }

    /// The downlink slot that [`Station::step`] builds next.
    pub fn now(&self) -> SlotTime {
        self.now
    }

    pub fn controller(&self) -> &Controller {
        &self.controller
    }

    pub fn controller_mut(&mut self) -> &mut Controller {
        &mut self.controller
    }

    /// Uplink slot `t` is answered as early as can be if it is given before the step for `t + 4`.
    pub fn handle_uplink(&mut self, cell: CellId, slot: &UplinkSlot) {
        if let Some((stack, _)) = self.cells.get_mut(cell.index()) {
            stack.handle_uplink(slot);
        }
    }

    /// Builds one slot of every carrier of every cell.
    pub fn step(&mut self, mut transmit: impl FnMut(CellId, DownlinkSlot)) {
        self.controller.tick(self.now);
        for (cell, (stack, _)) in (0..).map(CellId).zip(&mut self.cells) {
            while let Some(indication) = stack.poll_indication() {
                self.controller.handle_indication(cell, &indication);
            }
        }
        while let Some((cell, request)) = self.controller.poll_request() {
            self.cells[cell.index()].0.handle_request(&request);
        }
        for (cell, (stack, carriers)) in (0..).map(CellId).zip(&mut self.cells) {
            (0..*carriers).for_each(|carrier| transmit(cell, stack.downlink(self.now, carrier)));
        }
        self.now += 1;
    }
}
