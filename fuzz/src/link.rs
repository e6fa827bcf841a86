//! Messages from a linked network, a line of JSON each, to a network that has handsets.

use std::sync::LazyLock;

use clearway_air::{Layer3, Mni, Ssi};
use clearway_cmce::pdu::{Communication, Party};
use clearway_mobility::pdu::{GroupAddress, GroupUplink, MmUplink, UAttachDetach};
use clearway_sdr_config::Config;

use crate::cell::{Network, sender, setup};
use crate::files::CONFIGURATION;

const OURS: Mni = Mni { mcc: 901, mnc: 1 };
const THEIRS: Mni = Mni { mcc: 901, mnc: 2 };
const MOST_LINES: usize = 200;

static CONFIG: LazyLock<Config> =
    LazyLock::new(|| Config::parse(CONFIGURATION).expect("a valid configuration"));

pub(crate) fn link(input: &[u8]) -> bool {
    let (mut network, mut had_call) = (Network::new(&CONFIG), false);
    for message in input
        .split(|&byte| byte == b'\n')
        .take(MOST_LINES)
        .filter_map(|line| serde_json::from_slice(line).ok())
    {
        network.station.controller_mut().handle_peer(THEIRS, message);
        had_call = had_call || !network.station.controller().snapshot().calls.is_empty();
        network.wait(4);
        while network.station.controller_mut().poll_peer().is_some() {}
    }
    had_call
}

/// What a real peer sends while its handsets call ours.
pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let mirrored =
        CONFIGURATION.replace("mnc = 1", "mnc = ?").replace("mnc = 2", "mnc = 1").replace('?', "2");
    let config = Config::parse(&mirrored).expect("a valid configuration");
    let calls = [
        (102, Communication::Individual),
        (9001, Communication::Group),
        (9002, Communication::AcknowledgedGroup),
    ];
    let recorded = calls.map(|(called, communication)| {
        let (mut ours, mut theirs, mut lines) = (Network::new(&CONFIG), Network::new(&config), Vec::new());
        for frame in 0..30 {
            // A group of another network has an address only once somebody is attached to it.
            if frame == 10 && communication != Communication::Individual {
                let address = GroupAddress::Gtsi { gssi: Ssi(called), extension: OURS };
                let groups = vec![GroupUplink { address, ..Default::default() }];
                let attach = MmUplink::from(UAttachDetach { groups, ..Default::default() });
                theirs.message(sender(0), attach.to_sdu().unwrap_or_default());
            } else if frame == 20 {
                let call = setup(Party::Tsi { ssi: Ssi(called), extension: OURS }, communication, 14);
                theirs.message(sender(0), call.to_sdu().unwrap_or_default());
            }
            ours.wait(4);
            theirs.wait(4);
            while let Some((_, message)) = theirs.station.controller_mut().poll_peer() {
                lines.push(serde_json::to_vec(&message).unwrap_or_default());
                ours.station.controller_mut().handle_peer(THEIRS, message);
            }
            while let Some((_, message)) = ours.station.controller_mut().poll_peer() {
                theirs.station.controller_mut().handle_peer(OURS, message);
            }
        }
        lines.join(&b'\n')
    });
    recorded.into()
}
