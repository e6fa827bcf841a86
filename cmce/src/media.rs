//! The media switch: carries speech and circuit data from a call's talker to its other parties,
//! undecoded.
//!
//! Call control programs a [`Circuit`] for each call, and is otherwise off the path. It hears of the
//! first slot of an over, and can ask when a talker was last heard.

use std::collections::BTreeMap;

use clearway_air::sap::{Request, UserData};
use clearway_air::{Block, CallId, Mni, SlotTime, Traffic, TrafficKind, Tsi, UsageMarker};
use smallvec::SmallVec;

use crate::endpoint::{EndpointId, Endpoints};
use crate::outbox::{Outbox, Output};
use crate::peer::{Body, Flow, PeerMessage};
use crate::policy::admission::Place;
use crate::terms::CallRef;

/// Somewhere that a call's speech goes to, and may come from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Port {
    /// A traffic channel. Its `owner` is not sent its own speech.
    Bearer {
        place: Place,
        marker: UsageMarker,
        owner: Option<Tsi>,
    },
    Network(Mni, CallRef),
    Endpoint(EndpointId),
}

/// One who may talk: the talker of a simplex call, or either party of a duplex call.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Source {
    pub user: Tsi,
    /// Its channel, if it is a handset in one of our cells.
    pub uplink: Option<Place>,
}

/// How one call is connected.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Circuit {
    pub sources: SmallVec<[Source; 2]>,
    pub ports: Vec<Port>,
}

/// Where a slot has come from. Traffic bursts have no address, so an uplink names nobody.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Inlet {
    Uplink(Place, UsageMarker),
    Network(Mni, Tsi),
    Endpoint(EndpointId, Tsi),
}

impl Inlet {
    fn is_at(self, port: Port) -> bool {
        match (self, port) {
            (Self::Uplink(from, under), Port::Bearer { place, marker, .. }) => {
                (from, under) == (place, marker)
            }
            (Self::Network(from, _), Port::Network(network, _)) => from == network,
            (Self::Endpoint(from, _), Port::Endpoint(endpoint)) => from == endpoint,
            _ => false,
        }
    }

    fn is_from(self, source: Source) -> bool {
        match self {
            Self::Uplink(place, _) => source.uplink == Some(place),
            Self::Network(_, user) | Self::Endpoint(_, user) => source.user == user,
        }
    }
}

/// What the switch has heard of one source.
#[derive(Debug, Clone, Copy)]
struct Voice {
    user: Tsi,
    heard: SlotTime,
    /// Call control has been told that it talks.
    reported: bool,
}

#[derive(Debug, Default)]
struct Connection {
    circuit: Circuit,
    voices: SmallVec<[Voice; 2]>,
}

#[derive(Debug, Default)]
pub(crate) struct MediaSwitch {
    calls: BTreeMap<CallId, Connection>,
}

impl MediaSwitch {
    pub fn connect(&mut self, call: CallId, circuit: Circuit) {
        let connection = self.calls.entry(call).or_default();
        connection.voices.retain(|voice| circuit.sources.iter().any(|source| source.user == voice.user));
        connection.circuit = circuit;
    }

    pub fn disconnect(&mut self, call: CallId) {
        self.calls.remove(&call);
    }

    /// Has [`MediaSwitch::carry`] report the next slot of `user`, as it did the first.
    pub fn watch(&mut self, call: CallId, user: Tsi) {
        let voices = self.calls.get_mut(&call).into_iter().flat_map(|connection| &mut connection.voices);
        for voice in voices.filter(|voice| voice.user == user) {
            voice.reported = false;
        }
    }

    pub fn last_heard(&self, call: CallId, user: Tsi) -> Option<SlotTime> {
        self.calls.get(&call)?.voices.iter().find(|voice| voice.user == user).map(|voice| voice.heard)
    }

    /// Sends one slot on its way, or drops it if its sender may not talk. Returns the talker if
    /// this is its first slot.
    pub fn carry(
        &mut self,
        call: CallId,
        inlet: Inlet,
        data: &UserData,
        now: SlotTime,
        sinks: Sinks<'_>,
    ) -> Option<Tsi> {
        let Connection { circuit, voices } = self.calls.get_mut(&call)?;
        let user = circuit.sources.iter().find(|&&source| inlet.is_from(source))?.user;
        if !circuit.ports.iter().any(|&port| inlet.is_at(port)) {
            return None;
        }
        for &port in &circuit.ports {
            match port {
                // The other listeners in the talker's cell share its channel.
                Port::Bearer { place, marker, owner } if owner != Some(user) => {
                    sinks
                        .outbox
                        .push(Output::Request(place.cell, Request::Relay(place.channel, marker, *data)));
                }
                Port::Network(network, reference) if !inlet.is_at(port) => {
                    let body = Body::Call(reference, Flow::Speech(user, *data));
                    sinks.outbox.push(Output::Peer(network, PeerMessage(Box::new(body))));
                }
                Port::Endpoint(endpoint) if !inlet.is_at(port) => {
                    sinks.endpoints.get(endpoint).hear(call, data)
                }
                _ => {}
            }
        }
        let heard = Voice { user, heard: now, reported: true };
        match voices.iter_mut().find(|voice| voice.user == user) {
            Some(voice) => (!std::mem::replace(voice, heard).reported).then_some(user),
            None => {
                voices.push(heard);
                Some(user)
            }
        }
    }

    /// Ends an over of data that is interleaved over several slots: it is complete only after that
    /// many more (23.8.5 ii).
    pub fn flush_interleaver(&self, call: CallId, kind: TrafficKind, outbox: &mut Outbox) {
        let Some(connection) = self.calls.get(&call) else { return };
        let mut bits = Block::new();
        bits.resize(kind.bits());
        let tail = UserData { traffic: Some(Traffic { kind, bits, good: [true; 2] }), ..UserData::default() };
        for _ in 1..kind.depth() {
            for &port in &connection.circuit.ports {
                if let Port::Bearer { place, marker, .. } = port {
                    outbox.push(Output::Request(place.cell, Request::Relay(place.channel, marker, tail)));
                }
            }
        }
    }
}

/// What lies behind the ports.
pub(crate) struct Sinks<'a> {
    pub outbox: &'a mut Outbox,
    pub endpoints: &'a mut Endpoints,
}

#[cfg(test)]
mod tests {
    use clearway_air::{CellId, Channel, Ssi};

    use super::*;

    const CALL: CallId = CallId(1);
    const MARKER: UsageMarker = UsageMarker(9);
    const ABROAD: Mni = Mni { mcc: 901, mnc: 2 };

    fn user(ssi: u32) -> Tsi {
        Tsi { mni: Mni { mcc: 901, mnc: 1 }, ssi: Ssi(ssi) }
    }

    fn place(cell: u16) -> Place {
        Place { cell: CellId(cell), channel: Channel { carrier: 0, slot: 2 } }
    }

    /// Two cells and a linked network.
    fn switch(sources: &[Source], owners: [Option<Tsi>; 2]) -> MediaSwitch {
        let bearer =
            |cell: u16| Port::Bearer { place: place(cell), marker: MARKER, owner: owners[usize::from(cell)] };
        let network = Port::Network(ABROAD, CallRef { network: ABROAD, id: CALL, since: SlotTime(0) });
        let mut switch = MediaSwitch::default();
        switch.connect(CALL, Circuit { sources: sources.into(), ports: vec![bearer(0), bearer(1), network] });
        switch
    }

    /// The talker that is reported, and where the slot goes.
    fn carry(switch: &mut MediaSwitch, inlet: Inlet) -> (Option<Tsi>, Vec<String>) {
        let (mut outbox, mut endpoints) = (Outbox::default(), Endpoints::default());
        let sinks = Sinks { outbox: &mut outbox, endpoints: &mut endpoints };
        let first = switch.carry(CALL, inlet, &UserData::default(), SlotTime(40), sinks);
        let name = |output| match output {
            Output::Request(cell, _) => format!("cell {}", cell.0),
            _ => "network".to_owned(),
        };
        (first, std::iter::from_fn(|| outbox.pop()).map(name).collect())
    }

    #[test]
    fn only_the_talkers_uplink_under_its_marker_is_carried() {
        let mut switch = switch(&[Source { user: user(1), uplink: Some(place(0)) }], [None; 2]);
        for stray in [
            Inlet::Uplink(place(1), MARKER),
            Inlet::Uplink(place(0), UsageMarker(10)),
            Inlet::Network(ABROAD, user(2)),
            Inlet::Endpoint(EndpointId::Echo, user(1)),
        ] {
            assert_eq!(carry(&mut switch, stray), (None, vec![]));
        }
        assert_eq!(switch.last_heard(CALL, user(1)), None);
        assert_eq!(carry(&mut switch, Inlet::Uplink(place(0), MARKER)).1, ["cell 0", "cell 1", "network"]);
        assert_eq!(switch.last_heard(CALL, user(1)), Some(SlotTime(40)));
    }

    #[test]
    fn speech_does_not_return_to_its_network_or_its_duplex_owner() {
        let sources =
            [Source { user: user(1), uplink: Some(place(0)) }, Source { user: user(2), uplink: None }];
        let mut switch = switch(&sources, [Some(user(1)), None]);
        assert_eq!(carry(&mut switch, Inlet::Uplink(place(0), MARKER)).1, ["cell 1", "network"]);
        assert_eq!(carry(&mut switch, Inlet::Network(ABROAD, user(2))).1, ["cell 0", "cell 1"]);
    }

    #[test]
    fn a_talker_is_reported_once_and_again_when_watched() {
        let mut switch = switch(&[Source { user: user(1), uplink: Some(place(0)) }], [None; 2]);
        let inlet = Inlet::Uplink(place(0), MARKER);
        assert_eq!([(); 2].map(|()| carry(&mut switch, inlet).0), [Some(user(1)), None]);
        switch.watch(CALL, user(1));
        assert_eq!(carry(&mut switch, inlet).0, Some(user(1)));
    }
}
