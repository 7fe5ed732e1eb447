//! Situations drawn at random, each with at most one signal that lies. The voltage never does.

use fastrand::Rng;

use super::simulation::{AMPLE_W, CURVES, Outcome, Situation};
use crate::model::reading::Reading;

/// A pack counts as carrying the host for this long after it last did, plus two intervals.
const STILL_CARRYING_S: usize = 30;
/// Nor has it stopped, if it is to carry the host again within this.
const SPELL_S: usize = 240;
/// At the mean load. With more, a busy spell takes a cell from the floor to 3.0 V within the hold.
const MOST_SAG_V: f64 = 0.08;

/// Situations that a simpler rule gets wrong.
const HARD_SEEDS: &str =
    "1679,1902,2559,3063,3121,3466,3500,6650,7437,8230,8610,8620,9533,9765,9782";

fn between(rng: &mut Rng, low: f64, high: f64) -> f64 {
    low + (high - low) * rng.f64()
}

/// The situation, and its description.
fn draw(seed: u64) -> (Situation, String) {
    let rng = &mut Rng::with_seed(seed.wrapping_mul(0x9E37_79B9_7F4A_7C15));
    let (board, sensors) = rng
        .choice([
            ("board: x1202", [true, false, true]),
            ("driver: max17040", [false, false, true]),
            ("driver: ina219, shunt_ohms: 0.1, idle_current_ma: 100", [false, true, false]),
            ("driver: max17205, idle_current_ma: 100", [true, true, true]),
        ])
        .unwrap();
    let cells = if sensors[1] { rng.u8(1..=3) } else { 1 };
    let capacity_ah = between(rng, 2.5, 12.0);
    let load_a = capacity_ah / between(rng, 1.5, 12.0);
    let load_w = f64::from(cells) * 3.7 * load_a;
    let timer = rng.choice(["", "", ", after_time_on_battery: 10m"]).unwrap();
    let percent = rng.choice(["", ", below_percent: 5"]).unwrap();
    let mut situation = Situation {
        device: format!("{board}, battery: {{cells_in_series: {cells}}}"),
        rules: format!("below_cell_volts: 3.2{percent}{timer}"),
        has_line: sensors[0],
        has_current: sensors[1],
        has_percent: sensors[2],
        curve: rng.choice(CURVES).unwrap(),
        cells: cells.into(),
        capacity_ah,
        ohms: (between(rng, 0.1, 0.35) / capacity_ah).min(MOST_SAG_V / load_a),
        noise_v: rng.choice([0.0005, 0.001, 0.003, 0.008]).unwrap(),
        interval_s: rng.choice([1, 2, 5, 10, 30]).unwrap(),
        seed,
        ..Situation::x1202(0.0)
    };
    let load = draw_load(rng, &mut situation, load_w);
    let supply = draw_supply(rng, &mut situation, load_w);
    let lie = draw_lie(rng, &mut situation);
    let Situation { device, rules, start_percent, noise_v, interval_s, .. } = &situation;
    let description = format!(
        "seed {seed}: {supply}; {lie}; {load} of {load_w:.1} W on {capacity_ah:.1} Ah from \
         {start_percent:.0} %; noise {noise_v} V every {interval_s} s; {device}; {rules}"
    );
    (situation, description)
}

fn draw_load(rng: &mut Rng, situation: &mut Situation, mean_w: f64) -> String {
    let (period_s, share) = (between(rng, 7.0, 600.0), between(rng, 0.1, 0.5));
    let busy = rng.choice([1.0, 1.3, 1.7]).unwrap();
    situation.load_w = Box::new(move |t| {
        mean_w * if t % period_s > period_s * (1.0 - share) { busy } else { 1.0 }
    });
    format!("a load x{busy} for {share:.2} of {period_s:.0} s")
}

fn draw_supply(rng: &mut Rng, situation: &mut Situation, load_w: f64) -> String {
    let ample_w = AMPLE_W.max(3.0 * load_w);
    let lost_s = between(rng, 0.0, 900.0);
    let (period_s, share) = (between(rng, 4.0, 240.0), between(rng, 0.05, 0.5));
    let weak_w = load_w * between(rng, 0.1, 0.6);
    let back_s = lost_s + between(rng, 10.0, 900.0);
    (situation.start_percent, situation.seconds) = (between(rng, 15.0, 25.0), 36_000);
    let kind = rng.u8(0..7);
    if kind >= 3 {
        (situation.start_percent, situation.seconds) = (between(rng, 30.0, 100.0), 3600);
    }
    situation.supply_w = Box::new(move |t| match kind {
        _ if t < lost_s => ample_w,
        0 => 0.0,
        1 if t % period_s < period_s * share => 1.2 * load_w,
        1 => 0.0,
        2 => weak_w,
        3 if t < back_s => 0.0,
        _ => ample_w,
    });
    match kind {
        0 => format!("mains lost at {lost_s:.0} s"),
        1 => format!("from {lost_s:.0} s, mains for {share:.2} of {period_s:.0} s"),
        2 => format!("from {lost_s:.0} s, a supply of {weak_w:.1} W"),
        3 => format!("mains lost from {lost_s:.0} to {back_s:.0} s"),
        4 => "on mains".into(),
        5 => {
            situation.start_percent = between(rng, 0.3, 6.0);
            "a flat pack on mains".into()
        }
        _ => {
            (situation.charges, situation.start_percent) = (false, between(rng, 3.0, 100.0));
            situation.standby_a = situation.capacity_ah / between(rng, 300.0, 2000.0);
            format!("a standby drain of {:.3} A", situation.standby_a)
        }
    }
}

/// Given the time, and a percentage and an offset to use.
type Lie = fn(&mut Reading, f64, [f64; 2]);

fn draw_lie(rng: &mut Rng, situation: &mut Situation) -> String {
    let from_s = if rng.bool() { 0.0 } else { between(rng, 0.0, 1800.0) };
    let (percent, offset_a) = (between(rng, 0.0, 100.0), between(rng, -0.2, 0.2));
    let has = [situation.has_line, situation.has_current, situation.has_percent];
    let lies: [(bool, &str, Lie); 8] = [
        (true, "no lie", |_, _, _| {}),
        (has[0], "the line sticks at present", |it, _, _| it.external_power = Some(true)),
        (has[0], "the line sticks at lost", |it, _, _| it.external_power = Some(false)),
        (has[0], "the line chatters", |it, t, _| it.external_power = Some(t % 47.0 < 20.0)),
        (has[1], "the current is reversed", |it, _, _| it.current_a = it.current_a.map(|a| -a)),
        (has[1], "the current reads 0", |it, _, _| it.current_a = Some(0.0)),
        (has[1], "the current is offset", |it, _, by| {
            it.current_a = it.current_a.map(|a| a + by[1])
        }),
        (has[2], "the percentage sticks", |it, _, at| it.soc_percent = Some(at[0])),
    ];
    let possible: Vec<_> = lies.into_iter().filter(|lie| lie.0).collect();
    let (_, name, lie) = rng.choice(possible).unwrap();
    situation.distort = Box::new(move |t, reading| {
        if t >= from_s {
            lie(reading, t, [percent, offset_a]);
        }
    });
    format!("{name} from {from_s:.0} s ({percent:.0} %, {offset_a:+.2} A)")
}

/// What went wrong, by the truth of the simulation alone.
fn fault(situation: &Situation, outcome: &Outcome) -> Option<String> {
    let carries = |amps: f64| amps < -situation.standby_a - 0.001;
    let fired_s = outcome.shutdowns().first().map(|&time_s| time_s as usize);
    let flat_s = outcome.truth.iter().position(|it| it.volts < 3.0 && carries(it.amps));
    if let Some(flat_s) = flat_s.filter(|&flat_s| fired_s.is_none_or(|fired_s| fired_s > flat_s)) {
        return Some(format!("missed: 3.0 V at {flat_s} s, shutdown at {fired_s:?}"));
    }
    let window_s = STILL_CARRYING_S + 2 * situation.interval_s as usize;
    let mut around =
        outcome.truth.iter().skip(fired_s?.saturating_sub(window_s)).take(window_s + SPELL_S);
    (!around.any(|it| carries(it.amps))).then(|| format!("false: shutdown at {fired_s:?}"))
}

fn assert_no_fault_in(seeds: Vec<u64>) {
    let (count, mut shutdowns, mut faults) = (seeds.len(), 0, Vec::new());
    for (situation, description) in seeds.into_iter().map(draw) {
        let outcome = situation.play();
        shutdowns += outcome.shutdowns().len().min(1);
        faults.extend(fault(&situation, &outcome).map(|fault| format!("{fault}; {description}")));
    }
    let missed = faults.iter().filter(|fault| fault.starts_with("missed")).count();
    let wrong = faults.len() - missed;
    println!("{count} situations, {shutdowns} shutdowns, {missed} missed, {wrong} false");
    assert!(faults.is_empty(), "{}", faults.join("\n"));
    assert!((count / 4..count * 3 / 4).contains(&shutdowns), "both outcomes must be common");
}

/// `SEEDS=0..10000` in the environment runs those.
#[test]
fn a_draining_pack_is_always_shut_down_in_time_and_a_host_on_mains_never() {
    let seeds = std::env::var("SEEDS").unwrap_or(format!("0..120,{HARD_SEEDS}"));
    let range = |text: &str| {
        let (first, end) = text.split_once("..").unwrap_or((text, ""));
        let first: u64 = first.parse().expect("SEEDS is like 0..10000, or 7,12");
        first..end.parse().unwrap_or(first + 1)
    };
    assert_no_fault_in(seeds.split(',').flat_map(range).collect());
}
