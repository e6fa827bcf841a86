//! What a link adds to a message's way, through a real broker on loopback.

use std::net::TcpListener;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use clearway_air::sap::{Incoming, Indication, Request};
use clearway_air::{BurstQuality, CellId, Channel, Layer3, Mni, SlotTime, Ssi};
use clearway_bsc::{Controller, Links};
use clearway_cmce::pdu::{CmceDownlink, CmceUplink, Party, UStatus};
use clearway_sdr_config::Config;

use crate::{configuration, percentile};

struct End {
    controller: Controller,
    links: Links,
}

impl End {
    fn new(mnc: u16, port: u16) -> Self {
        let link = format!(
            "[link]\nserver = \"nats://127.0.0.1:{port}\"\npeer = [{{ mcc = 901, mnc = {} }}]",
            3 - mnc
        );
        // The network's own answer to a status would pass for its delivery.
        let network = format!("mnc = {mnc}\nadmit = \"all\"\nstatus_answer.enabled = false\n{link}");
        let text = configuration(1, 1).replace("mnc = 1", &network);
        let config = Config::parse(&text).expect("a valid configuration");
        let mut controller = Controller::new(&config, SlotTime(0));
        let links = Links::open(&config, &mut controller).ok().flatten().expect("a link");
        Self { controller, links }
    }

    fn send_status(&mut self, from: u32, to: Party, status: u16) {
        let sdu = CmceUplink::from(UStatus { called: to, status, ..Default::default() })
            .to_sdu()
            .expect("a PDU that fits");
        let (time, quality) = (self.controller.now(), BurstQuality::default());
        let incoming = Incoming { from: Ssi(from).into(), channel: Channel::MCCH, time, quality, sdu };
        self.controller.handle_indication(CellId(0), &Indication::Received(incoming));
    }

    /// Runs the link, and says whether a status has been handed to the cell.
    fn serve(&mut self) -> bool {
        self.links.exchange(&mut self.controller);
        let mut delivered = false;
        while let Some((cell, request)) = self.links.poll_request(&mut self.controller) {
            if let Request::Send(message) = request
                && let (Ok(CmceDownlink::Status(_)), Some(handle)) =
                    (CmceDownlink::from_sdu(&message.sdu), message.handle)
            {
                let report =
                    Indication::Report(handle, clearway_air::sap::Outcome::Acknowledged, SlotTime(0));
                self.controller.handle_indication(cell, &report);
                delivered = true;
            }
        }
        delivered
    }
}

/// From a U-STATUS at one controller to its D-STATUS being queued: at the same one, and at another.
pub fn latency() {
    let port =
        TcpListener::bind("127.0.0.1:0").and_then(|socket| socket.local_addr()).expect("a free port").port();
    let arguments = ["--addr", "127.0.0.1", "--port", &port.to_string()];
    let Ok(mut broker) = Command::new("nats-server").args(arguments).stderr(Stdio::null()).spawn() else {
        return println!("link latency: not measured, since nats-server is not on the path");
    };
    let mut ends = [1, 2].map(|mnc| End::new(mnc, port));
    for slot in (0..1000).map(SlotTime) {
        if ends.iter().all(|end| end.controller.snapshot().links[0].up) {
            break;
        }
        for end in &mut ends {
            end.controller.tick(slot);
            end.serve();
        }
        std::thread::sleep(Duration::from_secs_f64(SlotTime::SECONDS));
    }
    // Any message makes its sender known.
    ends.iter_mut().for_each(|end| end.send_status(2, clearway_cmce::OPERATOR.into(), 1));
    let mut one_way = |receiver: usize, status: u16| {
        let to = Party::Tsi { ssi: Ssi(2), extension: Mni { mcc: 901, mnc: receiver as u16 + 1 } };
        let start = Instant::now();
        ends[0].send_status(1, to, status);
        let mut delivered = ends[0].serve();
        while !delivered && start.elapsed() < Duration::from_secs(5) {
            std::thread::park_timeout(Duration::from_millis(100));
            delivered = ends[1].serve();
        }
        delivered.then(|| start.elapsed())
    };
    let times = [0, 1]
        .map(|receiver| (32_768..34_768).map(|status| one_way(receiver, status)).collect::<Option<Vec<_>>>());
    let _ = broker.kill().and_then(|()| broker.wait());
    let [local, linked] = times.map(|times| times.expect("every status must arrive"));
    let [local, median, tail] = [(local, 0.5), (linked.clone(), 0.5), (linked, 0.99)]
        .map(|(mut times, share)| percentile(&mut times, share));
    println!(
        "the link adds to a message: median {:.0} us, 99th percentile {:.0} us",
        median - local,
        tail - local
    );
}
