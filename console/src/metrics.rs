//! Prometheus metrics: counts of events, and gauges that are read at each scrape.

use std::sync::atomic::AtomicU64;

use clearway_air::SlotTime;
use clearway_bsc::runtime::{RadioState, RadioStatus};
use clearway_bsc::{Event, Happening, Losses, Snapshot};
use clearway_cmce::Event as CallEvent;
use clearway_mobility::Event as MobilityEvent;
use prometheus_client::encoding::text::encode;
use prometheus_client::metrics::counter::{ConstCounter, Counter};
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::registry::Registry;

type Label = [(&'static str, String); 1];

pub struct Counts {
    requested: Family<Label, Counter>,
    ended: Family<Label, Counter>,
    refused: Counter,
    preemptions: Counter,
    alarms: Counter,
    registrations: Counter,
    refused_registrations: Counter,
    messages: Counter,
    setup: Histogram,
}

impl Default for Counts {
    fn default() -> Self {
        Self {
            requested: Family::default(),
            ended: Family::default(),
            refused: Counter::default(),
            preemptions: Counter::default(),
            alarms: Counter::default(),
            registrations: Counter::default(),
            refused_registrations: Counter::default(),
            messages: Counter::default(),
            setup: Histogram::new([0.05, 0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 10.0, 30.0, 60.0]),
        }
    }
}

/// The encoder leaves escaping to its caller.
fn label(name: &'static str, value: impl ToString) -> Label {
    [(name, value.to_string().replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n"))]
}

fn gauges(values: impl Iterator<Item = (Label, f64)>) -> Family<Label, Gauge<f64, AtomicU64>> {
    let family = Family::<Label, Gauge<f64, AtomicU64>>::default();
    values.for_each(|(label, value)| _ = family.get_or_create(&label).set(value));
    family
}

impl Counts {
    pub fn count(&self, event: &Event) {
        _ = match &event.what {
            Happening::Call(event) => match event {
                CallEvent::CallRequested(call) => {
                    self.requested.get_or_create(&label("priority", call.priority)).inc()
                }
                CallEvent::CallEnded(record) => {
                    self.ended.get_or_create(&label("cause", record.cause.0)).inc()
                }
                CallEvent::CallRefused { .. } => self.refused.inc(),
                CallEvent::ChannelFreed { preempted_by: Some(_), .. } => self.preemptions.inc(),
                CallEvent::Alarm { .. } => self.alarms.inc(),
                CallEvent::ShortData { .. } => self.messages.inc(),
                CallEvent::Connected { decision: Some(decision), .. } => {
                    return decision
                        .slots_to_connect
                        .into_iter()
                        .for_each(|slots| self.setup.observe(SlotTime(slots).seconds()));
                }
                _ => return,
            },
            Happening::Mobility(MobilityEvent::Registered { .. }) => self.registrations.inc(),
            Happening::Mobility(MobilityEvent::Refused { .. }) => self.refused_registrations.inc(),
            _ => return,
        };
    }

    pub fn render(
        &self,
        snapshot: &Snapshot,
        handsets: usize,
        radios: &[RadioStatus],
        losses: Losses,
    ) -> String {
        let mut all = Registry::with_prefix("clearway");
        all.register("calls_requested", "Calls, by the priority applied", self.requested.clone());
        all.register("calls_ended", "Calls that have ended, by disconnect cause", self.ended.clone());
        all.register("calls_refused", "Set-ups that never became a call", self.refused.clone());
        all.register("preemptions", "Channels taken from a call for another", self.preemptions.clone());
        all.register("alarms", "Emergency alarms", self.alarms.clone());
        all.register("registrations", "Accepted location updates", self.registrations.clone());
        all.register("registrations_refused", "Refused location updates", self.refused_registrations.clone());
        all.register("short_messages", "Short data and status messages", self.messages.clone());
        all.register("call_setup_seconds", "From a call's request to its connection", self.setup.clone());
        all.register("handsets", "Registered handsets", ConstGauge::new(handsets as i64));
        all.register(
            "store_writes_lost",
            "Writes that the disk did not take",
            ConstCounter::new(losses.writes),
        );
        all.register(
            "events_lost",
            "Events that the console was too slow for",
            ConstCounter::new(losses.events),
        );
        let malformed = ConstCounter::new(snapshot.malformed_link_messages);
        all.register("link_messages_malformed", "Link messages that were dropped", malformed);
        let links = snapshot.links.iter().map(|link| (label("network", link.network), f64::from(link.up)));
        all.register("link_up", "Whether the link to a network is up", gauges(links));
        Self::cells(&mut all, snapshot);
        Self::radios(&mut all, radios);
        let mut text = String::new();
        encode(&mut text, &all).map_or(String::new(), |()| text)
    }

    fn cells(all: &mut Registry, snapshot: &Snapshot) {
        let (mut busy, mut queued) = (vec![0.0; snapshot.cells.len()], vec![0.0; snapshot.cells.len()]);
        for call in &snapshot.calls {
            call.places.iter().for_each(|place| busy[place.cell.index()] += 1.0);
            call.waiting_in.iter().for_each(|cell| queued[cell.index()] += 1.0);
        }
        let each = |values: Vec<f64>| {
            gauges(snapshot.cells.iter().map(|cell| label("cell", &cell.name)).zip(values))
        };
        let channels = snapshot.cells.iter().map(|cell| f64::from(cell.carriers) * 4.0 - 1.0).collect();
        all.register("channels", "Traffic channels", each(channels));
        all.register("channels_busy", "Traffic channels that a call holds", each(busy));
        all.register("calls_queued", "Calls that wait for a channel", each(queued));
        let in_service = snapshot.cells.iter().map(|cell| cell.in_service.into()).collect();
        all.register("cell_in_service", "Whether a cell is on the air", each(in_service));
    }

    fn radios(all: &mut Registry, radios: &[RadioStatus]) {
        let name = |radio: &RadioStatus| label("radio", radio.cells.join("+"));
        let each =
            |value: fn(&RadioStatus) -> f64| gauges(radios.iter().map(|radio| (name(radio), value(radio))));
        all.register(
            "radio_up",
            "Whether a radio is running",
            each(|radio| (radio.state == RadioState::Running).into()),
        );
        let margin = each(|radio| f64::from(radio.margin.p1_ms) / 1e3);
        all.register("radio_margin_seconds", "How early 99 % of the last minute's slots were ready", margin);
        for (index, (counter, meaning, _)) in
            radios.iter().take(1).flat_map(|radio| radio.counters.all()).enumerate()
        {
            let family = Family::<Label, Counter>::default();
            for radio in radios {
                family
                    .get_or_create(&name(radio))
                    .inc_by(radio.counters.all().nth(index).map_or(0, |found| found.2));
            }
            all.register(format!("radio_{counter}"), format!("Count of {meaning}"), family);
        }
    }
}
