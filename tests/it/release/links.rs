//! The release's program and this one, joined by a broker. Network 1 and the site of network 2 run one build, and
//! the controller of network 2 the other, so that both kinds of link cross from build to build.

use super::Release;
use crate::links::{Bench, Builds, RADIO, an_emergency_crosses_and_all_rejoin, wait};
use crate::program::built;

fn benches() -> [Bench; 2] {
    let (release, ours) = (Release::find().program, built().to_owned());
    [
        Bench::of(Builds { far: release.clone(), others: ours.clone() }),
        Bench::of(Builds { far: ours, others: release }),
    ]
}

#[test]
#[ignore = "needs the release's program: make compat"]
fn calls_cross_from_each_build_to_the_other_and_links_come_back() {
    for bench in benches() {
        an_emergency_crosses_and_all_rejoin(&bench);
    }
}

const HOME: &str = r#"
handset = [{ issi = 101 }, { issi = 102 }]
step = [
  { at = 7.0, handset = 101, do = "sds", to = "901-2-201", text = "out", report = true },
  { at = 9.0, handset = 102, do = "interrogate", service = "ppc", users = ["901-2-201"] },
]"#;

const AT_THE_SITE: &str = r#"
handset = [{ issi = 201 }, { issi = 202 }]
step = [
  { at = 8.0, handset = 202, do = "status", to = "901-1-102", status = 40000 },
  { at = 11.0, handset = 202, do = "call", to = "901-1-101", duplex = true },
  { at = 14.0, handset = 202, do = "hang_up" },
]"#;

#[test]
#[ignore = "needs the release's program: make compat"]
fn short_data_services_and_duplex_speech_cross_between_the_builds() {
    for bench in benches() {
        let _broker = bench.broker(&[]);
        let remote = bench.network(2, &format!("remote = true\n{RADIO}"), "");
        let mut far = bench.start("far", "run", &remote, &[]);
        far.wait_for("connected to the broker");
        let (mut home_air, mut site_air) = (bench.air(1, "home", HOME), bench.air(2, "site", AT_THE_SITE));
        let home = bench.start("home", "run", &bench.network(1, RADIO, ""), &[]);
        let site = bench.start("site", "site", &remote, &[]);

        assert_eq!(wait(&mut site_air, 201, "sds", 1)["text"], "out");
        assert_eq!(wait(&mut home_air, 101, "report", 1)["status"], 0);
        assert_eq!(wait(&mut home_air, 102, "status", 1)["status"], 40000);
        assert_eq!(wait(&mut home_air, 102, "interrogated", 1)["result"], "not_authorized");
        assert_eq!(wait(&mut home_air, 101, "released", 1)["cause"], 1);
        for heard in [wait(&mut home_air, 101, "heard", 1), wait(&mut site_air, 202, "heard", 1)] {
            assert!(heard["frames"].as_u64() > Some(0), "{heard}");
        }
        for process in [far, home, site] {
            let [_, log] = process.output();
            assert!(!log.contains("link messages dropped"), "{log}");
        }
    }
}
