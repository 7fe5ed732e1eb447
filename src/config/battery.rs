//! Checks the `battery` settings.

use crate::model::battery::{Battery, TableRow};
use crate::yaml::{SettingError, within};

impl Battery {
    pub fn validate(&self) -> Result<(), SettingError> {
        within("cells_in_series", self.cells_in_series, 1..=32)?;
        within("capacity_mah", self.capacity_mah, 10.0..=1e7)?;
        within("empty_cell_volts", self.empty_cell_volts, 0.5..=4.2)?;
        within("full_cell_volts", self.full_cell_volts, 1.0..=4.6)?;
        self.validate_table()?;
        let (empty, full) = (self.empty_cell_volts(), self.full_cell_volts());
        if empty >= full {
            let set_empty = self.empty_cell_volts.is_some();
            return Err(SettingError::new(
                if set_empty { "empty_cell_volts" } else { "full_cell_volts" },
                format!("a cell's empty voltage, {empty}, must be below its full voltage, {full}"),
            ));
        }
        Ok(())
    }

    fn validate_table(&self) -> Result<(), SettingError> {
        const KEY: &str = "voltage_table";
        let rows = self.sorted_table();
        let (Some(first), Some(last)) = (rows.first(), rows.last()) else { return Ok(()) };
        if (first.percent, last.percent) != (100.0, 0.0) {
            return Err(SettingError::new(KEY, "the rows must run from 0 to 100 percent"));
        }
        if let Some(row) = rows.iter().find(|row| !(0.5..=4.6).contains(&row.volts)) {
            let message = format!("{} is not one cell's voltage; use 0.5 to 4.6", row.volts);
            return Err(SettingError::new(KEY, message));
        }
        let out_of_order = |pair: &&[TableRow]| {
            pair[0].percent == pair[1].percent || pair[0].volts < pair[1].volts
        };
        match rows.windows(2).find(out_of_order) {
            Some(pair) => Err(SettingError::new(
                KEY,
                format!(
                    "volts must rise with percent, but {} percent is {} and {} percent is {}",
                    pair[1].percent, pair[1].volts, pair[0].percent, pair[0].volts
                ),
            )),
            None => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn with_table(rows: &[(f64, f64)]) -> Battery {
        let rows = rows.iter().map(|&(percent, volts)| TableRow { percent, volts });
        Battery { voltage_table: rows.collect(), ..Battery::default() }
    }

    fn error_of(battery: &Battery) -> String {
        format!("{:?}", battery.validate().unwrap_err())
    }

    #[test]
    fn a_table_in_any_order_gives_the_empty_and_full_voltages() {
        let battery = with_table(&[(50.0, 2.03), (0.0, 1.9), (100.0, 2.12)]);
        battery.validate().unwrap();
        assert_eq!((battery.empty_cell_volts(), battery.full_cell_volts()), (1.9, 2.12));
    }

    #[test]
    fn a_faulty_table_is_refused_with_its_fault() {
        for (rows, fault) in [
            (&[(10.0, 3.4), (100.0, 4.2)][..], "from 0 to 100"),
            (&[(0.0, 3.0), (f64::NAN, 3.5), (100.0, 4.2)], "from 0 to 100"),
            (&[(0.0, 6.0), (100.0, 8.4)], "not one cell's voltage"),
            (&[(0.0, 3.0), (40.0, 3.8), (60.0, 3.7), (100.0, 4.2)], "60 percent is 3.7"),
        ] {
            assert!(error_of(&with_table(rows)).contains(fault), "{fault}");
        }
    }

    #[test]
    fn empty_must_be_below_full() {
        let battery = Battery { full_cell_volts: Some(3.1), ..Battery::default() };
        assert!(error_of(&battery).contains("must be below"));
    }
}
