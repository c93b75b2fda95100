//! A change as typed on a command line.

use std::str::FromStr;

use crate::domain::event::{ChangeNumber, ChangeUrl};

#[derive(Clone)]
pub struct ChangeArg {
    pub number: ChangeNumber,
    pub link: Option<ChangeUrl>,
}

impl FromStr for ChangeArg {
    type Err = &'static str;
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let link = ChangeUrl::parse(text.trim(), None).ok();
        let number = link.as_ref().map(|link| link.number).or_else(|| text.trim().parse().ok());
        Ok(Self { number: number.ok_or("give a change's number or its link")?, link })
    }
}
