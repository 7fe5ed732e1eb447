//! Writes the EDS and the DBC from the encoder's tables, and compares them with those that we ship.

use std::fs;
use std::path::Path;

use super::super::dictionary::{self, *};
use super::super::frame::HEARTBEAT_BASE;
use super::super::layout::{DataType, Field, MAX_PACKS, PACK_INDEX, STATUS_BITS, TPDOS, tpdo_id};
use super::settings;

const EDS_HEAD: &str = "\
[FileInfo]
FileName=gaugewatch.eds
FileVersion=1
FileRevision=0
EDSVersion=4.0
Description=Battery telemetry from gaugewatch
CreationTime=12:00PM
CreationDate=12-24-2026
CreatedBy=gaugewatch

[DeviceInfo]
VendorName=gaugewatch
VendorNumber=0
ProductName=gaugewatch
ProductNumber=0
RevisionNumber=0
OrderCode=gaugewatch
BaudRate_10=1
BaudRate_20=1
BaudRate_50=1
BaudRate_125=1
BaudRate_250=1
BaudRate_500=1
BaudRate_800=1
BaudRate_1000=1
SimpleBootUpMaster=0
SimpleBootUpSlave=1
Granularity=0
DynamicChannelsSupported=0
GroupMessaging=0
NrOfRXPDO=0
NrOfTXPDO=10
LSS_Supported=0
";

fn object_name(index: u16) -> String {
    match index {
        DEVICE_TYPE => "device_type".into(),
        ERROR_REGISTER => "error_register".into(),
        HEARTBEAT_TIME => "producer_heartbeat_time".into(),
        IDENTITY => "identity".into(),
        SDO_SERVER => "sdo_server".into(),
        PACK_INDEX.. => format!("pack_{}", index - PACK_INDEX + 1),
        TPDO_MAPPING.. => format!("tpdo_{}_mapping", index - TPDO_MAPPING + 1),
        TPDO_COMMUNICATION.. => format!("tpdo_{}_communication", index - TPDO_COMMUNICATION + 1),
        _ => panic!("{index:#x} has no name"),
    }
}

fn entry_name(index: u16, subindex: u8) -> String {
    let pick = |names: &[&str]| names[usize::from(subindex) - 1].into();
    match index {
        _ if subindex == 0 => "highest_subindex".into(),
        IDENTITY => pick(&["vendor_id", "product_code", "revision_number", "serial_number"]),
        SDO_SERVER => pick(&["request_cob_id", "response_cob_id"]),
        PACK_INDEX.. => Field::at(subindex).name.into(),
        TPDO_MAPPING.. => format!("object_{subindex}"),
        _ => {
            pick(&["cob_id", "transmission_type", "inhibit_time", "", "event_timer", "sync_start"])
        }
    }
}

fn eds_variable(section: &str, name: &str, entry: Entry) -> String {
    let data_type = match entry.data_type() {
        DataType::I8 => 2,
        DataType::I16 => 3,
        DataType::U8 => 5,
        DataType::U16 => 6,
        DataType::U32 => 7,
    };
    let default = match entry {
        Entry::Constant(_, value) => format!("DefaultValue=0x{value:X}\n"),
        Entry::CobId(base) => format!("DefaultValue=$NODEID+0x{base:X}\n"),
        Entry::ErrorRegister | Entry::Field(..) => String::new(),
    };
    let is_mapped = matches!(entry, Entry::Field(_, it) if TPDOS.concat().contains(&it.subindex));
    format!(
        "\n[{section}]\nParameterName={name}\nObjectType=0x7\nDataType=0x{data_type:04X}\n\
         AccessType=ro\n{default}PDOMapping={}\n",
        u8::from(is_mapped)
    )
}

fn eds() -> String {
    let event_timer_ms = settings("{interface: can0}").interval.0.as_millis() as u16;
    let dictionary = dictionary::build(MAX_PACKS, event_timer_ms);
    let list_of = |index| match index {
        DEVICE_TYPE | ERROR_REGISTER | IDENTITY => "MandatoryObjects",
        PACK_INDEX.. => "ManufacturerObjects",
        _ => "OptionalObjects",
    };
    let mut text = String::from(EDS_HEAD);
    for list in ["MandatoryObjects", "OptionalObjects", "ManufacturerObjects"] {
        let objects = Vec::from_iter(dictionary.iter().filter(|it| list_of(*it.0) == list));
        text += &format!("\n[{list}]\nSupportedObjects={}\n", objects.len());
        text.extend((1..).zip(&objects).map(|(n, (index, _))| format!("{n}=0x{index:04X}\n")));
        for (&index, entries) in objects {
            let (section, name, count) =
                (format!("{index:04X}"), object_name(index), entries.len());
            if count == 1 {
                text += &eds_variable(&section, &name, entries[&0]);
                continue;
            }
            text += &format!(
                "\n[{section}]\nParameterName={name}\nObjectType=0x9\nSubNumber={count}\n"
            );
            for (&subindex, &entry) in entries {
                let name = entry_name(index, subindex);
                text += &eds_variable(&format!("{section}sub{subindex:X}"), &name, entry);
            }
        }
    }
    text
}

fn dbc_signal(name: &str, start: usize, bits: usize, limits: (i64, i64), unit: &str) -> String {
    let ((least, most), sign) = (limits, if limits.0 < 0 { '-' } else { '+' });
    format!(" SG_ {name} : {start}|{bits}@1{sign} (1,0) [{least}|{most}] \"{unit}\" Vector__XXX\n")
}

fn dbc() -> String {
    let node_id = settings("{interface: can0}").node_id;
    let mut text =
        String::from("VERSION \"\"\n\nNS_ :\n\tCM_\n\tVAL_\n\nBS_:\n\nBU_: gaugewatch\n");
    let mut values = String::new();
    for (number, subindexes) in TPDOS.repeat(MAX_PACKS).into_iter().enumerate() {
        let (id, pack) = (tpdo_id(node_id, number), number / TPDOS.len() + 1);
        let (mut signals, mut start) = (String::new(), 0);
        for field in subindexes.iter().map(|&subindex| Field::at(subindex)) {
            let (name, data_type) = (format!("pack_{pack}_{}", field.name), field.data_type);
            if field.name == "status" {
                for it in &STATUS_BITS {
                    let name = format!("pack_{pack}_{}", it.name);
                    signals += &dbc_signal(&name, start + usize::from(it.bit), 1, (0, 1), "");
                }
            } else {
                let bits = data_type.bytes() * 8;
                signals += &dbc_signal(&name, start, bits, data_type.limits(), field.unit);
                values += &format!("VAL_ {id} {name} {} \"unknown\" ;\n", data_type.filler());
            }
            start += data_type.bytes() * 8;
        }
        text += &format!("\nBO_ {id} tpdo_{}: {} gaugewatch\n{signals}", number + 1, start / 8);
    }
    let id = HEARTBEAT_BASE + u16::from(node_id);
    let state = dbc_signal("nmt_state", 0, 8, (0, 127), "");
    format!(
        "{text}\nBO_ {id} heartbeat: 1 gaugewatch\n{state}\n\
         CM_ \"Battery telemetry from gaugewatch, as CANopen node {node_id}.\";\n{values}\
         VAL_ {id} nmt_state 0 \"boot_up\" 4 \"stopped\" 5 \"operational\" 127 \"pre_operational\" ;\n"
    )
}

#[test]
fn the_shipped_eds_and_dbc_describe_the_encoder() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("packaging/can");
    for (name, text) in [("gaugewatch.eds", eds()), ("gaugewatch.dbc", dbc())] {
        if std::env::var_os("UPDATE_GOLDEN").is_some() {
            fs::write(folder.join(name), &text).unwrap();
        }
        let is_current = fs::read_to_string(folder.join(name)).unwrap() == text;
        assert!(is_current, "{name} is out of date; run this test with UPDATE_GOLDEN=1");
    }
}
