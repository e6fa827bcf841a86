//! Layer 2 of one cell: the MAC and the LLC, joined.

use clearway_air::sap::{Indication, Request};
use clearway_air::{CellId, DownlinkSlot, SlotTime, UplinkSlot};
use clearway_llc::Llc;
use clearway_mac::{CellParameters, Mac};
use clearway_sdr_config::Config;

/// Frames of speech that a site holds back to even out the link to its controller.
const SITE_JITTER_BUFFER: u8 = 2;

/// What runs beside a radio. It allocates nothing after [`CellStack::new`].
#[derive(Debug)]
pub struct CellStack {
    mac: Mac,
    llc: Llc,
}

impl CellStack {
    /// # Panics
    /// If `config` has no such cell.
    pub fn new(config: &Config, id: CellId) -> Self {
        let cell = &config.cells[id.index()];
        let mut parameters = CellParameters::default();
        parameters.colour_code = cell.colour_code;
        parameters.carriers = cell.plan.carriers.iter().map(|c| (c.band, c.number, c.offset)).collect();
        parameters.duplex_spacing = cell.plan.duplex_field;
        parameters.reverse = cell.plan.reverse;
        parameters.ms_txpwr_max = cell.ms_max_power_field();
        parameters.rxlev_access_min = cell.rxlev_access_min_field();
        parameters.access_parameter = cell.access_parameter_field();
        parameters.whole_grants = config.network.whole_grants;
        let mut mac = Mac::new(parameters);
        if cell.remote {
            mac.set_jitter_buffer(SITE_JITTER_BUFFER);
        }
        Self { mac, llc: Llc::new() }
    }

    /// Takes every slot whose [`UplinkMode`](clearway_air::UplinkMode) was not `Off`, also an empty one.
    pub fn handle_uplink(&mut self, slot: &UplinkSlot) {
        self.mac.handle_uplink(slot);
        self.pass_up();
    }

    pub fn handle_request(&mut self, request: &Request) {
        match *request {
            Request::Send(message) => self.llc.send(message),
            Request::Withdraw(withdrawal) => self.llc.withdraw(withdrawal),
            _ => {}
        }
        self.mac.handle_request(request);
        self.pass_up();
    }

    /// Builds one slot of one carrier. `time` must rise, but may skip.
    ///
    /// # Panics
    /// If the cell has no such carrier.
    pub fn downlink(&mut self, time: SlotTime, carrier: u8) -> DownlinkSlot {
        if let Some(challenge) = self.mac.challenge(time, carrier) {
            self.mac.handle_request(&Request::Send(challenge));
            self.llc.challenge(challenge);
            self.pass_up();
        }
        while let Some(transmission) =
            self.llc.poll_transmit(time, |channel, bits| self.mac.has_room(channel, bits))
        {
            self.mac.submit(transmission);
        }
        let slot = self.mac.downlink(time, carrier);
        self.pass_up();
        slot
    }

    /// Whether that slot holds only broadcasts, and may be built early.
    pub(crate) fn is_unallocated(&self, time: SlotTime) -> bool {
        self.mac.is_unallocated(time)
    }

    /// The transmitter did not get these slots on the air, though they may have been built.
    pub(crate) fn handle_lost_slots(&mut self, slots: std::ops::Range<SlotTime>) {
        self.mac.handle_lost_slots(slots);
        self.pass_up();
    }

    fn pass_up(&mut self) {
        while let Some(indication) = self.mac.poll() {
            self.llc.handle_indication(&indication);
        }
    }

    /// The next indication for the controller. Any other method may have caused some.
    pub(crate) fn poll_indication(&mut self) -> Option<Indication> {
        self.llc.poll()
    }

    /// Messages lost to full queues.
    pub fn dropped(&self) -> u64 {
        self.mac.dropped() + self.llc.dropped()
    }
}
