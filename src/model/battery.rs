//! The pack, as its owner describes it: the `battery` settings.

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Battery {
    /// When absent, the driver's figure is used, or else the voltage tells.
    pub cells_in_series: Option<u8>,
    /// As on the label: one cell's, times the cells in parallel.
    pub capacity_mah: Option<f64>,
    pub chemistry: Chemistry,
    /// Where the host stops working. Empty means this, not the chip's 0 %.
    pub empty_cell_volts: Option<f64>,
    /// Where the charger stops.
    pub full_cell_volts: Option<f64>,
    /// One cell's rest voltage against its charge, in place of the chemistry's curves.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub voltage_table: Vec<TableRow>,
    /// A smaller drain does not by itself mean an outage. It is the board's, so it is set beside
    /// `battery` and not in it.
    #[serde(skip)]
    pub idle_current_ma: Option<f64>,
    /// Stock curves to leave out, by name, so that the cells they came from are scored fairly.
    #[serde(skip)]
    pub without_curves: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TableRow {
    pub percent: f64,
    pub volts: f64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Chemistry {
    #[default]
    LiIon,
    Lipo,
    Lifepo4,
}

impl Battery {
    pub fn empty_cell_volts(&self) -> f64 {
        self.empty_cell_volts.or(self.table_volts_at(0.0)).unwrap_or(match self.chemistry {
            Chemistry::LiIon | Chemistry::Lipo => 3.2,
            Chemistry::Lifepo4 => 2.8,
        })
    }

    pub fn full_cell_volts(&self) -> f64 {
        self.full_cell_volts.unwrap_or(self.rated_cell_volts())
    }

    /// The charging voltage that this kind of cell is made for, wherever the charger stops.
    pub fn rated_cell_volts(&self) -> f64 {
        match self.chemistry {
            Chemistry::LiIon | Chemistry::Lipo => self.table_volts_at(100.0).unwrap_or(4.2),
            Chemistry::Lifepo4 => 3.6,
        }
    }

    fn table_volts_at(&self, percent: f64) -> Option<f64> {
        self.voltage_table.iter().find(|row| row.percent == percent).map(|row| row.volts)
    }

    /// The voltage table, fullest row first.
    pub fn sorted_table(&self) -> Vec<TableRow> {
        let mut rows = self.voltage_table.clone();
        rows.sort_by(|a, b| b.percent.total_cmp(&a.percent));
        rows
    }
}
