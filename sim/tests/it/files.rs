//! A scenario that is wrong gets a message, and an expectation that is wrong fails.

use clearway_sim::Scenario;

use crate::{CELL, in_one_cell, run};

#[test]
fn a_fault_names_its_line_its_key_and_a_remedy() {
    for (line, words) in [
        ("step = [{ at = 1, handset = 101, do = 'cal', to = 9001 }]", &["step[0].do", "`call`"][..]),
        (
            "step = [{ at = 1, handset = 101, do = 'call', to = 9001, priorty = 3 }]",
            &["step[0].priorty", "`priority`"],
        ),
        (
            "step = [{ at = 1, handset = 101, do = 'call', to = 9001, priority = 'high' }]",
            &["step[0].priority", "number"],
        ),
        (
            "step = [{ at = 1, handset = 101, do = 'call', to = 9001, priority = 16 }]",
            &["step[0].priority", "0 to 15"],
        ),
        ("step = [{ at = 1, handset = 101, do = 'call', to = 0 }]", &["step[0].to", "16777215"]),
        ("step = [{ at = 1, handset = 101, do = 'call' }]", &["`to` is missing"]),
        ("step = [{ at = 1, handset = 101, do = 'release', to = 5 }]", &["step[0].to", "unknown key"]),
        ("step = [{ at = 1, handset = 102, do = 'release' }]", &["step[0].handset", "no handset 102"]),
        ("step = [{ at = 9, handset = 101, do = 'release' }]", &["step[0].at", "duration"]),
        ("step = [{ at = nan, handset = 101, do = 'release' }]", &["step[0].at"]),
        ("step = [{ at = 1, handset = 101, do = 'move', cell = 'labb' }]", &["step[0].cell", "`lab`"]),
        ("expect = [{ event = 'conected', never = true }]", &["expect[0].event", "`connected`"]),
        ("expect = [{ event = 'released', cuase = 9, never = true }]", &["expect[0].cuase", "`cause`"]),
        ("expect = [{ event = 'released', between = [2, 1] }]", &["expect[0].between"]),
        ("load = [{ rate = 1, handsets = '500-600' }]", &["load[0].handsets"]),
        ("sim.loss = 0.1", &["sim.loss", "blocks"]),
    ] {
        let text = format!("handset = [{{ issi = 101 }}]\nsim.duration = 5\n{line}\n{CELL}");
        let message = Scenario::parse(&text).unwrap_err();
        // The remedy is shown as a line of its own, which only `Debug` includes.
        let message = format!("{message} {message:?}").replace(line, "");
        for word in words.iter().chain(&[":3"]) {
            assert!(message.contains(word), "{line}: no {word} in {message}");
        }
    }
}

#[test]
fn each_kind_of_expectation_can_fail() {
    let scenario = in_one_cell(
        "handset = [{ issi = 101, groups = [9001] }]
         step = [{ at = 3.5, handset = 101, do = 'call', to = 9001, priority = 4 }]
         expect = [
           { event = 'connected', priority = 4, between = [3.5, 4] },
           { event = 'connected', priority = 5 },
           { event = 'connected', between = [0, 3] },
           { event = 'connected', never = true },
           { event = 'connected', count = 2 },
           { event = 'connected', at_least = { slot = 3 } },
           { event = 'connected', at_most = { slot = 1 } },
           { event = 'alarm', controller = true },
         ]
         sim = { duration = 4, air = 'blocks', ends_idle = true }",
    );
    let (_, verdict) = run(&scenario, 1, &mut ());
    assert_eq!(verdict.unmet.len(), 7 + 1, "{:#?}", verdict.unmet);
    assert!(!verdict.passed());
}
