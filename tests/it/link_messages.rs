//! What comes over a link is not trusted, and a site does without it.

use clearway_air::codec::Element;
use clearway_air::sap::{Delivery, Incoming, Indication, Outcome, Request};
use clearway_air::{BurstQuality, CellId, Channel, Layer3, Mni, Priority, SlotTime, Ssi};
use clearway_bsc::runtime::Control;
use clearway_bsc::{Controller, Site};
use clearway_cmce::pdu::{
    BasicService, Cause, CmceDownlink, CmceUplink, Communication, Demand, Party, UConnect, UDisconnect,
    USetup, UStatus, UTxDemand,
};
use clearway_mobility::pdu::{
    DMleSysinfo, GroupAddress, GroupRequest, GroupUplink, MmUplink, ServiceDetails, UAttachDetach,
    ULocationUpdateDemand, UpdateType,
};
use clearway_sdr_config::Config;
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use serde_json::Value;

fn config(mnc: u16, link: &str) -> Config {
    let text = format!(
        "network = {{ mcc = 901, mnc = {mnc}, admit = 'all', migration = true }}\n\
         link = {{ peer = [{{ mcc = 901, mnc = {} }}] {link} }}\n\
         group = [{{ id = 9001, areas = {{ 1 = {{ cells = ['c', '901-{}/c'] }} }}, important = [1] }}]\n\
         cell = [{{ name = 'c', location_area = 1, colour_code = 1, carriers = ['431 MHz'], duplex_spacing = '10 MHz' }}]",
        3 - mnc,
        3 - mnc
    );
    Config::parse(&text).unwrap()
}

fn from(ssi: u32, pdu: &impl Layer3) -> Indication {
    let (time, quality, sdu) = (SlotTime(0), BurstQuality::default(), pdu.to_sdu().unwrap());
    Indication::Received(Incoming { from: Ssi(ssi).into(), channel: Channel::MCCH, time, quality, sdu })
}

fn act(controller: &mut Controller, random: &mut SmallRng) {
    let (user, extension) = (random.random_range(1..=4), Mni { mcc: 901, mnc: random.random_range(1..=2) });
    let (group, other) = (Ssi(9001), Party::Tsi { ssi: Ssi(random.random_range(1..=4)), extension });
    let call = controller.snapshot().calls.choose(random).cloned();
    let (priority, area) = (Priority(*[0, 15].choose(random).unwrap()), random.random_range(0..=1));
    let setup = USetup { priority, area, request_to_transmit: true, ..Default::default() };
    let indication = match (random.random_range(0..8), call) {
        (0, _) => {
            let address = GroupAddress::Gtsi { gssi: group, extension };
            let groups = vec![GroupUplink { request: GroupRequest::Attach { class_of_usage: 4 }, address }];
            from(user, &MmUplink::from(UAttachDetach { groups, ..Default::default() }))
        }
        (1, _) => {
            let kind = *[Communication::Group, Communication::AcknowledgedGroup].choose(random).unwrap();
            let called = Party::Tsi { ssi: group, extension };
            from(
                user,
                &CmceUplink::from(USetup { basic_service: BasicService::speech(kind), called, ..setup }),
            )
        }
        (2, _) => from(user, &CmceUplink::from(USetup { called: other, duplex: random.random(), ..setup })),
        (3, Some(call)) => from(
            call.called.ssi.0,
            &CmceUplink::from(UConnect { call_id: call.call, duplex: true, ..Default::default() }),
        ),
        (4, Some(call)) => from(
            user,
            &CmceUplink::from(UTxDemand {
                call_id: call.call,
                demand: Demand::Emergency,
                ..Default::default()
            }),
        ),
        (5, Some(call)) => {
            from(user, &CmceUplink::from(UDisconnect { call_id: call.call, ..Default::default() }))
        }
        (6, _) => {
            let demand = ULocationUpdateDemand {
                update_type: UpdateType::Demand,
                ssi: Some(Ssi(7)),
                address_extension: Some(extension),
                ..Default::default()
            };
            from(0xf0_0100, &MmUplink::from(demand))
        }
        _ => from(
            user,
            &CmceUplink::from(UStatus { called: other, status: random.random(), ..Default::default() }),
        ),
    };
    controller.handle_indication(CellId(0), &indication);
}

/// Changes one value somewhere inside.
fn damage(value: &mut Value, random: &mut SmallRng) {
    let pick = random.random_range(0..usize::MAX);
    match value {
        Value::Object(fields) => {
            let index = pick % fields.len().max(1);
            fields.values_mut().nth(index).into_iter().for_each(|inner| damage(inner, random));
        }
        Value::Array(items) if !items.is_empty() => {
            let index = pick % items.len();
            damage(&mut items[index], random);
        }
        Value::Bool(flag) => *flag ^= true,
        _ => {
            *value =
                (*[0, 1, 2, 77, 255, 65_535, u64::from(u32::MAX), u64::MAX].choose(random).unwrap()).into()
        }
    }
}

#[test]
fn damaged_messages_are_counted_and_leak_no_channel() {
    let (mut counted, mut crossing) = (0, 0);
    for seed in 0..60 {
        let mut random = SmallRng::seed_from_u64(seed);
        let mut ends = [1, 2].map(|mnc| Controller::new(&config(mnc, ""), SlotTime(0)));
        // Busy frames, then quiet seconds in which every timer runs out.
        let (busy, quiet) = ((0..300).map(|frame| 4 * frame), (0..130).map(|second| 1200 + 72 * second));
        for now in busy.chain(quiet).map(SlotTime) {
            for end in 0..2 {
                ends[end].tick(now);
                if now.0 < 1200 && random.random_bool(0.5) {
                    act(&mut ends[end], &mut random);
                }
                while let Some((cell, request)) = ends[end].poll_request() {
                    let Request::Send(message) = request else { continue };
                    let outcome = if let Delivery::Acknowledged { .. } = message.delivery {
                        Outcome::Acknowledged
                    } else {
                        Outcome::Sent
                    };
                    message.handle.inspect(|&handle| {
                        ends[end].handle_indication(cell, &Indication::Report(handle, outcome, now))
                    });
                }
                while let Some((_, message)) = ends[end].poll_peer() {
                    let mut json = serde_json::to_value(message).unwrap();
                    let data = json["body"].get_mut("data").filter(|_| random.random_bool(0.15));
                    data.into_iter().for_each(|data| damage(data, &mut random));
                    if let Ok(message) = serde_json::from_value(json) {
                        ends[1 - end].handle_peer(Mni { mcc: 901, mnc: end as u16 + 1 }, message);
                    }
                }
            }
            crossing += ends[0]
                .snapshot()
                .calls
                .iter()
                .filter(|call| !call.networks.is_empty() && !call.places.is_empty())
                .count();
        }
        for snapshot in ends.map(|end| end.snapshot()) {
            assert_eq!((snapshot.calls, snapshot.links[0].up), (vec![], true), "seed {seed}");
            counted += snapshot.malformed_link_messages;
        }
    }
    assert!(
        counted > 20 && crossing > 1000,
        "too tame to prove much: {counted} counted, {crossing} frames with calls across"
    );
}

#[test]
fn a_site_without_its_controller_says_so_and_refuses_calls() {
    // Our own socket, on which no broker ever speaks.
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let link = format!(", server = 'nats://{}'", silent.local_addr().unwrap());
    let mut site = Site::connect(&config(1, &link), CellId(0)).unwrap();
    let Some((_, Request::Broadcast(broadcast))) = site.poll_request() else { panic!("no broadcast") };
    let services = DMleSysinfo::parse(broadcast.sysinfo.reader()).unwrap().service_details;
    assert!(!services.has(ServiceDetails::SYSTEM_WIDE_SERVICES) && !services.has(ServiceDetails::VOICE));

    site.handle_indication(CellId(0), &from(1, &CmceUplink::from(USetup::default())));
    let Some((_, Request::Send(answer))) = site.poll_request() else { panic!("no answer") };
    assert!(
        matches!(CmceDownlink::from_sdu(&answer.sdu), Ok(CmceDownlink::Release(release)) if release.cause == Cause::NOT_AVAILABLE)
    );
}
