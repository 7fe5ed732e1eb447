use proptest::prelude::*;

use super::*;

const SHORT: &str = include_str!("../../../../tests/samples/max1726x-short.ini");
const LONG: &str = include_str!("../../../../tests/samples/max1726x-long.ini");

fn error(text: &str) -> String {
    parse(text).unwrap_err()
}

#[test]
fn the_short_form_gives_its_registers_in_the_order_of_writing() {
    let (model, unused) = parse(SHORT).unwrap();
    assert_eq!((model.design_cap, model.i_chg_term, model.v_empty), (0x1450, 0x0333, 0xA561));
    assert_eq!(model.curve, ModelCurve::BuiltIn { model_cfg: 0x8000 });
    let custom = [(0x38, 0x004D), (0x39, 0x223E), (0x12, 0x1150), (0x22, 0x2012), (0x13, 0x5005)];
    assert_eq!((model.custom, unused), (custom.to_vec(), vec![]));
}

#[test]
fn the_long_form_gives_its_second_and_third_sixteen_words_and_one_of_the_fourth() {
    let ModelCurve::Table(table) = parse(LONG).unwrap().0.curve else { panic!("no table") };
    assert_eq!(table.len(), 33);
    assert_eq!([table[0], table[31], table[32]], [(0x80, 0xA010), (0x9F, 0xA02F), (0xAF, 0x0100)]);
}

#[test]
fn spelling_and_spacing_do_not_matter() {
    for text in [
        SHORT.to_uppercase(),
        SHORT.replace('=', "\t= "),
        SHORT.replace("QRTable", "QRTTable"),
        SHORT.replace("0x1450", "\"0x001450\" ; 2600 mAh"),
        format!("[Model]\n{SHORT}DesignCap=0x1450\n\x1A"),
    ] {
        assert_eq!(parse(&text), parse(SHORT), "{text}");
    }
}

#[test]
fn an_unknown_key_is_reported_and_not_written() {
    let (model, unused) = parse(&format!("{SHORT}CVHalfTime=0x0A00")).unwrap();
    assert_eq!((model, unused), (parse(SHORT).unwrap().0, vec!["CVHalfTime".into()]));
}

#[test]
fn a_damaged_file_is_refused_with_the_cause() {
    for (text, cause) in [
        (String::new(), "DesignCap is missing"),
        (SHORT.replace("TempCo", "TmpCo"), "TempCo is missing"),
        (SHORT.replace("0x1450", ""), "line 6: DesignCap has no value"),
        (SHORT.replace("0x1450", "1450"), "line 6: `1450` is not a word"),
        (SHORT.replace("0x1450", "0x14500"), "line 6: `0x14500` is not a word"),
        (SHORT.replace("0x1450", "0x0"), "DesignCap cannot be 0x0000"),
        (format!("{SHORT}VEmpty=0x965A"), "VEmpty is given twice"),
        (SHORT.replace("MAX1726X", "MAX17055"), "for the MAX17055"),
        ("0x180 = 0x0021".into(), "MAX1720x profile"),
        (LONG.replace("0xa020\n", ""), "95 words, not 96"),
        (LONG.replacen("0x0100\n", "0x0101\n", 1), "RCompSeg"),
    ] {
        assert!(error(&text).contains(cause), "{}", error(&text));
    }
}

proptest! {
    #[test]
    fn a_file_cut_anywhere_and_patched_with_anything_never_panics(at in 0..LONG.len(), patch: String) {
        let text = format!("{}{patch}", &LONG[..at]);
        prop_assert!(parse(&text).map_or_else(|why| !why.is_empty(), |ok| ok.0.design_cap > 0));
    }
}
