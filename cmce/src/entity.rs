//! The circuit mode control entity as the controller sees it.

use clearway_air::codec::Element;
use clearway_air::sap::{Address, Delivery, Incoming, Indication, Message, Outcome, Request};
use clearway_air::{
    CallId, CellId, Channel, Crv, Layer3, Location, Mni, Protocol, Roster, Sdu, SlotTime, Ssi, Tsi,
};

use crate::call::{Release, User, refuse_restoration};
use crate::context::{Cx, Effect, Output, Purpose, World};
use crate::pdu::sds_tl::SdsTl;
use crate::pdu::{Cause, CmceDownlink, CmceNotSupported, CmceUplink, DFacility, Party, SsBits};
use crate::peer::{Body, Peer, PeerMessage};
use crate::policy::admission::Place;
use crate::policy::area::Site;
use crate::short_data::{Content, Letter, ShortDataService, send_to_group};
use crate::ss::Supplementary;
use crate::switch::{OperatorCall, Switch};
use crate::{CallView, Directory, Event, OPERATOR, Settings};

/// How long a migrating user's restoration waits for its group's call to reach us: inside T307.
const RESTORATION_WAIT: f64 = 1.5;

#[derive(Debug)]
pub struct Cmce {
    world: World,
    switch: Switch,
    short_data: ShortDataService,
    last_reference: u8,
}

impl Cmce {
    pub fn new(settings: Settings, directory: Directory, now: SlotTime) -> Self {
        let world = World::new(settings, directory, now);
        Self { world, switch: Switch::new(now), short_data: ShortDataService::default(), last_reference: 0 }
    }

    pub fn directory(&self) -> &Directory {
        &self.world.directory
    }

    /// A definition acts on the calls that are set up after it.
    pub fn directory_mut(&mut self) -> &mut Directory {
        &mut self.world.directory
    }

    pub fn settings(&self) -> &Settings {
        &self.world.settings
    }

    /// Takes all of `settings` but the network's identity and its cells.
    pub fn reconfigure(&mut self, settings: Settings) {
        let Settings { mni, cells, .. } = std::mem::take(&mut self.world.settings);
        self.world.settings = Settings { mni, cells, ..settings };
    }

    pub fn poll(&mut self) -> Option<Output> {
        self.world.output.pop_front()
    }

    pub fn calls(&self) -> impl Iterator<Item = CallView> {
        self.switch.calls.values().map(|call| call.view(&self.world))
    }

    /// Runs one input, and all that follows from it.
    fn run<T>(
        &mut self,
        roster: &dyn Roster,
        step: impl FnOnce(&mut Cx, &mut Switch, &mut ShortDataService) -> T,
    ) -> T {
        let mut cx = self.world.with(roster);
        let result = step(&mut cx, &mut self.switch, &mut self.short_data);
        self.switch.settle(&mut cx);
        result
    }

    /// Give it the time at least once a frame.
    pub fn tick(&mut self, now: SlotTime, roster: &dyn Roster) {
        let before = std::mem::replace(&mut self.world.now, now);
        let entered_new = |period: u64| now.0 / period != before.0 / period;
        if entered_new(SlotTime::FRAME) {
            self.run(roster, |cx, switch, _| switch.tick(cx));
        }
        if entered_new(SlotTime::MULTIFRAME) {
            self.run(roster, |cx, switch, short_data| {
                short_data.tick(cx, switch);
                for handle in cx.lost_reports() {
                    reported(cx, switch, short_data, handle, Outcome::Failed, now);
                }
            });
        }
    }

    /// Takes every indication of a cell; messages of other protocols are passed over. Returns a CMCE
    /// PDU that had facilities in it, for the supplementary services.
    pub fn handle_indication(
        &mut self,
        cell: CellId,
        indication: &Indication,
        roster: &dyn Roster,
    ) -> Option<CmceUplink> {
        if !self.world.channels.in_service(cell) {
            return None;
        }
        self.run(roster, |cx, switch, short_data| {
            let holder = |cx: &Cx, channel| cx.channels.slot(Place { cell, channel })?.holder;
            match *indication {
                Indication::Received(ref incoming) => {
                    return received(cx, switch, short_data, cell, incoming);
                }
                Indication::Report(handle, outcome, slot) => {
                    reported(cx, switch, short_data, handle, outcome, slot)
                }
                Indication::Traffic(channel, marker, data) => {
                    switch.live(holder(cx, channel)?)?.traffic(cx, Place { cell, channel }, marker, data);
                }
                Indication::Quiet(channel) => {
                    switch.live(holder(cx, channel)?)?.quiet(cx, Some(Place { cell, channel }))
                }
                _ => {}
            }
            None
        })
    }

    /// Takes what a U-RESTORE carried. It is answered with an [`Output::Restoration`].
    pub fn handle_restoration(&mut self, cell: CellId, incoming: &Incoming, roster: &dyn Roster) {
        self.run(roster, |cx, switch, _| {
            let Some(user) = sender(cx, cell, incoming) else { return };
            match CmceUplink::parse(incoming.sdu.reader()) {
                Ok(CmceUplink::Restore(pdu)) => {
                    switch.restore(cx, user, pdu, cx.in_seconds(RESTORATION_WAIT))
                }
                _ => refuse_restoration(cx, user),
            }
        });
    }

    /// A handset has registered; `afresh` if it has forgotten its calls.
    pub fn registered(&mut self, user: Tsi, cell: CellId, afresh: bool, roster: &dyn Roster) {
        self.run(roster, |cx, switch, short_data| {
            switch.registered(cx, user, cell, afresh);
            short_data.wake(cx.now, user);
        });
    }

    pub fn deregistered(&mut self, user: Tsi, roster: &dyn Roster) {
        self.run(roster, |cx, switch, _| switch.leave_all(cx, user, None, Cause::UNREACHABLE));
    }

    /// A group's members have changed or moved.
    pub fn group_changed(&mut self, group: Ssi, roster: &dyn Roster) {
        self.run(roster, |cx, switch, _| {
            if let Some(call) = switch.of_group(roster.identity(group)) {
                call.sync_legs(cx);
                call.sync_trunks(cx);
            }
        });
    }

    /// A cell has gone off the air, or come back with no calls.
    pub fn set_in_service(&mut self, cell: CellId, in_service: bool, roster: &dyn Roster) {
        self.run(roster, |cx, switch, _| {
            cx.channels.set_in_service(cell, in_service);
            match in_service {
                true => switch.calls.values_mut().for_each(|call| call.sync_legs(cx)),
                false => switch.lose_cell(cx, cell),
            }
        });
    }

    /// The link to another network is up, with these cells and with or without SS-AS.
    pub fn link_up(&mut self, network: Mni, sites: Vec<Site>, area_selection: bool) {
        self.world.peers.insert(network, Peer { sites, area_selection });
    }

    pub fn link_down(&mut self, network: Mni, roster: &dyn Roster) {
        self.world.peers.remove(&network);
        self.run(roster, |cx, switch, _| switch.lose_network(cx, network));
    }

    /// Returns false if the message makes no sense, or its network is not linked.
    pub fn handle_peer(&mut self, from: Mni, message: PeerMessage, roster: &dyn Roster) -> bool {
        self.world.peers.contains_key(&from)
            && self.run(roster, |cx, switch, short_data| match *message.0 {
                Body::Call(reference, flow) => switch.handle_flow(cx, from, reference, flow),
                Body::ShortData(letter, hops) => {
                    short_data.route(cx, switch, letter, Some((from, hops)));
                    true
                }
            })
    }

    /// The channel of `cell` that a handset is likeliest to be listening to.
    pub fn channel_of(&self, handset: Ssi, cell: CellId, roster: &dyn Roster) -> Channel {
        self.switch.channels_of(roster, handset, cell)[0]
    }

    /// Sends an SS PDU to a handset or a group, wherever it is listening. If it `assigns` a service,
    /// the handset's acknowledgement on the link comes back as [`Output::Assigned`].
    pub fn send_facility(
        &mut self,
        to: Ssi,
        pdu: SsBits,
        assigns: Option<Supplementary>,
        roster: &dyn Roster,
    ) {
        let facility = CmceDownlink::from(DFacility { pdus: vec![pdu], ..DFacility::default() });
        let Ok(sdu) = facility.to_sdu() else { return };
        self.run(roster, |cx, switch, _| match roster.locate(roster.identity(to)) {
            Location::Here { cell, .. } => {
                let channels = switch.channels_of(roster, to, cell);
                let delivery = Delivery::Acknowledged { elsewhere: channels.get(1).copied() };
                let handle = assigns.map(|service| cx.expect_report(Purpose::Assignment(service, to)));
                let message = Message { delivery, handle, ..Message::new(to, channels[0], sdu) };
                cx.request(cell, Request::Send(message));
            }
            _ => send_to_group(cx, switch, to, sdu),
        });
    }

    /// Starts a call from the network side.
    pub fn start_call(
        &mut self,
        request: &OperatorCall,
        roster: &dyn Roster,
    ) -> Result<CallId, &'static str> {
        self.run(roster, |cx, switch, _| switch.operator_call(cx, request))
    }

    /// Returns false if there is no such call.
    pub fn release(&mut self, call: CallId, roster: &dyn Roster) -> bool {
        self.run(roster, |cx, switch, _| {
            switch.live(call).map(|call| call.release(cx, Release::because(Cause::NETWORK_REQUEST)))
        })
        .is_some()
    }

    /// Ends all calls at once, so that none that is queued gets a channel meanwhile.
    pub fn release_all(&mut self, roster: &dyn Roster) {
        let release = Release::because(Cause::NETWORK_REQUEST);
        self.run(roster, |cx, switch, _| {
            switch.calls.values_mut().for_each(|call| call.release(cx, release))
        });
    }

    /// Asks for a retention value on behalf of a party to a call, and returns the one applied.
    pub fn request_crv(&mut self, call: CallId, party: Ssi, crv: Crv, roster: &dyn Roster) -> Option<Crv> {
        self.run(roster, |cx, switch, _| {
            let call = switch.live(call).filter(|call| call.group != Some(party))?;
            call.retain(cx, roster.identity(party), Some(crv))
        })
    }

    /// Handsets drop a text whose reference they have just seen, so a restart must not count from
    /// where the last start did.
    pub fn number_texts_from(&mut self, reference: u8) {
        self.last_reference = reference;
    }

    /// Sends a text from the operator. Returns false if it is too long for one message.
    pub fn send_text(&mut self, to: Ssi, text: &str, roster: &dyn Roster) -> bool {
        self.last_reference = self.last_reference.wrapping_add(1);
        let Ok(data) = SdsTl::text(text, self.last_reference, false).and_then(|message| message.to_data())
        else {
            return false;
        };
        let letter =
            Letter { from: self.world.ours(OPERATOR), to: roster.identity(to), content: Content::Data(data) };
        self.run(roster, |cx, switch, short_data| short_data.submit(cx, switch, letter));
        true
    }
}

/// A handset that is still migrating has no business with call control.
fn sender(cx: &Cx, cell: CellId, incoming: &Incoming) -> Option<User> {
    let Address::Ssi(ssi) = incoming.from else { return None };
    Some(User { tsi: cx.roster.identity(ssi), ssi, place: Place { cell, channel: incoming.channel } })
}

fn received(
    cx: &mut Cx,
    switch: &mut Switch,
    short_data: &mut ShortDataService,
    cell: CellId,
    incoming: &Incoming,
) -> Option<CmceUplink> {
    let (_, bits) =
        Protocol::split(&incoming.sdu).ok().filter(|(protocol, _)| *protocol == Protocol::Cmce)?;
    let user = sender(cx, cell, incoming)?;
    let is_registered = matches!(cx.roster.locate(user.tsi), Location::Here { .. });
    short_data.wake(cx.now, user.tsi);
    let mut post = |cx: &mut Cx, called: Party, content| {
        let named = called.tsi(cx.home()).unwrap_or(cx.ours(Ssi(0)));
        let to = if named.mni == cx.home() { cx.roster.identity(named.ssi) } else { named };
        short_data.submit(cx, switch, Letter { from: user.tsi, to, content });
    };
    let pdu = CmceUplink::parse(bits);
    match &pdu {
        Ok(CmceUplink::Status(status)) if is_registered => {
            post(cx, status.called, Content::Status(status.status))
        }
        Ok(CmceUplink::SdsData(data)) if is_registered => post(cx, data.called, Content::Data(data.data)),
        // Outside the MLE's wrapping there is no way to answer it (H9).
        Ok(CmceUplink::Restore(_)) | Err(_) => unreadable(cx, user, bits),
        Ok(pdu) => switch.handle_pdu(cx, user, pdu, incoming.time + SlotTime::UPLINK_DELAY),
    }
    pdu.ok().filter(|pdu| {
        is_registered && (matches!(pdu, CmceUplink::Facility(_)) || !pdu.facilities().is_empty())
    })
}

/// A caller waits a minute for an answer, so a U-SETUP that cannot be read is released as well.
fn unreadable(cx: &mut Cx, user: User, pdu: clearway_air::BitReader<'_>) {
    let Some(refusal) = CmceNotSupported::answering(pdu) else { return };
    if refusal.refused_type == CmceUplink::Setup(Default::default()).pdu_type() {
        Release::because(Cause::NOT_AVAILABLE).send(cx, user, CallId::DUMMY);
    }
    let sdu: Option<Sdu> = CmceDownlink::from(refusal).to_sdu().ok();
    sdu.into_iter().for_each(|sdu| {
        cx.request(user.place.cell, Request::Send(Message::acknowledged(user.ssi, user.place.channel, sdu)))
    });
}

fn reported(
    cx: &mut Cx,
    switch: &mut Switch,
    short_data: &mut ShortDataService,
    handle: clearway_air::sap::Handle,
    outcome: Outcome,
    slot: SlotTime,
) {
    match cx.reported(handle) {
        Some(Purpose::ShortData(to)) => short_data.reported(cx, switch, to, outcome),
        Some(Purpose::Signal { call, pdu, step, to, place }) => {
            if outcome != Outcome::Failed {
                cx.emit(Event::Signal { call, pdu: pdu.into(), uplink: false, party: to, place, slot });
            }
            if let Some(next) = cx.channels.sent(place, handle).and_then(|id| switch.live(id)) {
                next.cleared_at.get_or_insert(slot);
                cx.effects.push_back(Effect::Advance(next.id));
            }
            switch.live(call).into_iter().for_each(|call| call.reported(cx, step, to, outcome, slot));
        }
        Some(Purpose::Assignment(service, to)) if outcome == Outcome::Acknowledged => {
            cx.output.push_back(Output::Assigned(service, to));
        }
        Some(Purpose::Assignment(..)) | None => {}
    }
}
