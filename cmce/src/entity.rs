//! The circuit mode control entity as the controller sees it. It hands each input to call control,
//! short data or the media switch.

use clearway_air::codec::{Element, RawElement};
use clearway_air::sap::{
    Address, Delivery, Handle, Incoming, Indication, Message, Outcome, Request, UserData,
};
use clearway_air::{
    BitReader, CallId, CellId, Channel, Crv, Layer3, Location, Mni, Protocol, Roster, SlotTime, Ssi, Tsi,
};

use crate::cc::{Release, Switch, User, refuse_restoration};
use crate::context::{Cx, Whereabouts, World};
use crate::directory::Directory;
use crate::endpoint::OperatorCall;
use crate::events::CallView;
use crate::media::{Inlet, Sinks};
use crate::message::{Content, SdsMessage};
use crate::outbox::{Output, Purpose};
use crate::pdu::sds_tl::SdsTl;
use crate::pdu::{Cause, CmceDownlink, CmceNotSupported, CmceUplink, DFacility, Party, SsBits};
use crate::peer::{Body, Flow, Peer, PeerMessage};
use crate::policy::admission::Place;
use crate::policy::area::Site;
use crate::sds::{Addressee, Sds, Via, send_to_group};
use crate::settings::{OPERATOR, Settings};
use crate::ss::Supplementary;

/// The type 3 element with an external subscriber number (E7).
const EXTERNAL_NUMBER: u8 = 2;

/// The CMCE of one network.
#[derive(Debug)]
pub struct Cmce {
    world: World,
    switch: Switch,
    sds: Sds,
    /// The SDS-TL reference of the operator's last text.
    last_reference: u8,
}

impl Cmce {
    /// Starts with no calls, and every cell in service.
    pub fn new(settings: Settings, directory: Directory, now: SlotTime) -> Self {
        let world = World::new(settings, directory, now);
        Self { world, switch: Switch::new(now), sds: Sds::default(), last_reference: 0 }
    }

    /// The subscribers, the groups and their definitions.
    pub fn directory(&self) -> &Directory {
        &self.world.directory
    }

    /// A definition acts on the calls that are set up after it.
    pub fn directory_mut(&mut self) -> &mut Directory {
        &mut self.world.directory
    }

    /// The settings in force.
    pub fn settings(&self) -> &Settings {
        &self.world.settings
    }

    /// Takes all of `settings` but the network's identity and its cells.
    pub fn reconfigure(&mut self, settings: Settings) {
        let Settings { mni, cells, .. } = std::mem::take(&mut self.world.settings);
        self.world.settings = Settings { mni, cells, ..settings };
    }

    /// The next thing to pass on. Empty it after every input.
    pub fn poll(&mut self) -> Option<Output> {
        self.world.outbox.pop()
    }

    /// The calls as they are now.
    pub fn calls(&self) -> impl Iterator<Item = CallView> {
        self.switch.views(&self.world.channels)
    }

    /// Give it the time at least once a frame.
    pub fn tick(&mut self, now: SlotTime, roster: &dyn Roster) {
        let before = std::mem::replace(&mut self.world.now, now);
        let has_entered_new = |period: u64| now.0 / period != before.0 / period;
        if has_entered_new(SlotTime::FRAME) {
            self.switch.tick(&mut self.world.with(roster));
        }
        if has_entered_new(SlotTime::MULTIFRAME) {
            self.sds.tick(&mut self.world.with(roster), &self.switch);
            for handle in self.world.outbox.lost_reports(now) {
                self.reported(handle, Outcome::Failed, now, roster);
            }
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
        match *indication {
            Indication::Received(ref incoming) => return self.received(cell, incoming, roster),
            Indication::Report(handle, outcome, slot) => self.reported(handle, outcome, slot, roster),
            Indication::Traffic(channel, marker, ref data) => {
                let place = Place { cell, channel };
                self.carry(self.world.channels.holder(place)?, Inlet::Uplink(place, marker), data, roster);
            }
            Indication::Quiet(channel) => {
                self.switch.uplink_quiet(&mut self.world.with(roster), Place { cell, channel })
            }
            _ => {}
        }
        None
    }

    fn received(&mut self, cell: CellId, incoming: &Incoming, roster: &dyn Roster) -> Option<CmceUplink> {
        let (_, bits) =
            Protocol::split(&incoming.sdu).ok().filter(|(protocol, _)| *protocol == Protocol::Cmce)?;
        let cx = &mut self.world.with(roster);
        let user = sender(cx, cell, incoming)?;
        let is_registered = cx.is_registered(user.tsi);
        self.sds.wake(user.tsi, cx.now);
        let mut submit = |cx: &mut Cx, called: Party, content, elements: &[RawElement]| {
            let is_external = elements.iter().any(|element| element.id == EXTERNAL_NUMBER);
            let addressee = if is_external { Addressee::Gateway } else { Addressee::Itself };
            let to = cx.identify(called).unwrap_or(cx.ours(Ssi(0)));
            self.sds.submit(cx, &self.switch, SdsMessage { from: user.tsi, to, content }, addressee);
        };
        let pdu = CmceUplink::parse(bits);
        match &pdu {
            Ok(CmceUplink::Status(pdu)) if is_registered => {
                submit(cx, pdu.called, Content::Status(pdu.status), &pdu.other_elements)
            }
            Ok(CmceUplink::SdsData(pdu)) if is_registered => {
                submit(cx, pdu.called, Content::Data(pdu.data), &pdu.other_elements)
            }
            // Outside the MLE's wrapping there is no way to answer U-CALL RESTORE (H9).
            Ok(CmceUplink::Restore(_)) | Err(_) => refuse_unreadable(cx, user, bits),
            Ok(pdu) => self.switch.handle_pdu(cx, user, pdu, incoming.time + SlotTime::UPLINK_DELAY),
        }
        let has_facilities =
            |pdu: &CmceUplink| matches!(pdu, CmceUplink::Facility(_)) || !pdu.facilities().is_empty();
        pdu.ok().filter(|pdu| is_registered && has_facilities(pdu))
    }

    fn reported(&mut self, handle: Handle, outcome: Outcome, slot: SlotTime, roster: &dyn Roster) {
        let cx = &mut self.world.with(roster);
        match cx.outbox.reported(handle) {
            Some(Purpose::Signal(signal)) => self.switch.reported(cx, handle, signal, outcome, slot),
            Some(Purpose::ShortData(to)) => self.sds.reported(cx, &self.switch, to, outcome),
            Some(Purpose::Assignment(service, to)) if outcome == Outcome::Acknowledged => {
                cx.outbox.push(Output::Assigned(service, to));
            }
            Some(Purpose::Assignment(..)) | None => {}
        }
    }

    /// Gives a slot of speech to the media switch. Call control hears only of a talker's first.
    fn carry(&mut self, call: CallId, inlet: Inlet, data: &UserData, roster: &dyn Roster) {
        let World { now, media, outbox, endpoints, .. } = &mut self.world;
        if let Some(talker) = media.carry(call, inlet, data, *now, Sinks { outbox, endpoints }) {
            self.switch.speech_began(&mut self.world.with(roster), call, talker);
        }
    }

    /// Takes what a U-RESTORE carried. It is answered with an [`Output::Restoration`].
    pub fn handle_restoration(&mut self, cell: CellId, incoming: &Incoming, roster: &dyn Roster) {
        let cx = &mut self.world.with(roster);
        let Some(user) = sender(cx, cell, incoming) else { return };
        match CmceUplink::parse(incoming.sdu.reader()) {
            Ok(CmceUplink::Restore(pdu)) => self.switch.restore(cx, user, pdu),
            _ => refuse_restoration(cx, user),
        }
    }

    /// A handset has registered; `afresh` if it has forgotten its calls.
    pub fn registered(&mut self, user: Tsi, cell: CellId, afresh: bool, roster: &dyn Roster) {
        self.switch.registered(&mut self.world.with(roster), user, cell, afresh);
        self.sds.wake(user, self.world.now);
    }

    /// A handset is gone, and leaves its calls.
    pub fn deregistered(&mut self, user: Tsi, roster: &dyn Roster) {
        self.switch.deregistered(&mut self.world.with(roster), user);
    }

    /// A group's members have changed or moved.
    pub fn group_changed(&mut self, group: Ssi, roster: &dyn Roster) {
        self.switch.group_changed(&mut self.world.with(roster), roster.identity(group));
    }

    /// A cell has gone off the air, or come back with no calls.
    pub fn set_in_service(&mut self, cell: CellId, in_service: bool, roster: &dyn Roster) {
        let cx = &mut self.world.with(roster);
        if in_service {
            self.switch.regain_cell(cx, cell);
        } else {
            self.switch.lose_cell(cx, cell);
        }
    }

    /// The link to another network is up, with these cells and with or without SS-AS.
    pub fn link_up(&mut self, network: Mni, sites: Vec<Site>, area_selection: bool) {
        self.world.peers.insert(network, Peer { sites, area_selection });
    }

    /// The link to another network is lost, and with it that network's part in every call.
    pub fn link_down(&mut self, network: Mni, roster: &dyn Roster) {
        self.world.peers.remove(&network);
        self.switch.lose_network(&mut self.world.with(roster), network);
    }

    /// Returns false if the message makes no sense, or its network is not linked.
    pub fn handle_peer(&mut self, from: Mni, message: PeerMessage, roster: &dyn Roster) -> bool {
        if !self.world.peers.contains_key(&from) {
            return false;
        }
        match *message.0 {
            Body::Call(reference, Flow::Speech(talker, data)) => {
                if let Some(call) = self.switch.shared_call(from, reference) {
                    self.carry(call, Inlet::Network(from, talker), &data, roster);
                }
            }
            Body::Call(reference, flow) => {
                return self.switch.handle_flow(&mut self.world.with(roster), from, reference, flow);
            }
            Body::ShortData(message, hops) => {
                let via = Via { network: from, hops };
                self.sds.route(&mut self.world.with(roster), &self.switch, message, Some(via));
            }
        }
        true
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
        let cx = &mut self.world.with(roster);
        let Location::Here { cell, .. } = roster.locate(roster.identity(to)) else {
            return send_to_group(cx, &self.switch, to, sdu);
        };
        let channels = self.switch.channels_of(roster, to, cell);
        let delivery = Delivery::Acknowledged { elsewhere: channels.get(1).copied() };
        let handle = assigns.map(|service| cx.expect_report(Purpose::Assignment(service, to)));
        cx.request(cell, Request::Send(Message { delivery, handle, ..Message::new(to, channels[0], sdu) }));
    }

    /// Starts a call from the network side.
    pub fn start_call(
        &mut self,
        request: &OperatorCall,
        roster: &dyn Roster,
    ) -> Result<CallId, &'static str> {
        let cx = &mut self.world.with(roster);
        if request.cell.is_some_and(|cell| !cx.channels.in_service(cell)) {
            return Err("that cell is not in service");
        }
        let role = request.to.and_then(|ssi| cx.role(ssi));
        let dial = request.dial(cx.ours(OPERATOR), role, cx.directory, roster)?;
        self.switch.endpoint_setup(cx, dial, |cx, call| cx.endpoints.operator().starts(call, request))
    }

    /// Returns false if there is no such call.
    pub fn release(&mut self, call: CallId, roster: &dyn Roster) -> bool {
        self.switch.release(&mut self.world.with(roster), call)
    }

    /// Ends all calls at once, so that none that is queued gets a channel meanwhile.
    pub fn release_all(&mut self, roster: &dyn Roster) {
        self.switch.release_all(&mut self.world.with(roster));
    }

    /// Asks for a retention value on behalf of a party to a call, and returns the one applied.
    pub fn request_crv(&mut self, call: CallId, party: Ssi, crv: Crv, roster: &dyn Roster) -> Option<Crv> {
        self.switch.request_crv(&mut self.world.with(roster), call, party, crv)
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
        let cx = &mut self.world.with(roster);
        let message =
            SdsMessage { from: cx.ours(OPERATOR), to: roster.identity(to), content: Content::Data(data) };
        self.sds.submit(cx, &self.switch, message, Addressee::Itself);
        true
    }
}

/// A handset that is still migrating has no business with call control.
fn sender(cx: &Cx, cell: CellId, incoming: &Incoming) -> Option<User> {
    let Address::Ssi(ssi) = incoming.from else { return None };
    Some(User { tsi: cx.roster.identity(ssi), ssi, place: Place { cell, channel: incoming.channel } })
}

/// CMCE FUNCTION NOT SUPPORTED. A caller waits a minute for an answer, so a U-SETUP that cannot be
/// read is released as well.
fn refuse_unreadable(cx: &mut Cx, user: User, pdu: BitReader<'_>) {
    let Some(refusal) = CmceNotSupported::answering(pdu) else { return };
    if refusal.refused_type == CmceUplink::Setup(Default::default()).pdu_type() {
        Release::because(Cause::NOT_AVAILABLE).send(cx, user, CallId::DUMMY);
    }
    if let Ok(sdu) = CmceDownlink::from(refusal).to_sdu() {
        cx.request(user.place.cell, Request::Send(Message::acknowledged(user.ssi, user.place.channel, sdu)));
    }
}
