//! How a family of engines declares its options, and gets them back as enums.

use crate::{Engine, Isolation, SpecError};

/// Engines that share a protocol and differ in options.
#[derive(Clone, Copy, Debug)]
#[doc(hidden)]
pub struct Family {
    pub name: &'static str,
    pub summary: &'static str,
    pub options: &'static [FamilyOption],
    #[doc(hidden)]
    pub build: fn(&Options) -> Built,
}

/// An engine in its first state, and the level that it claims.
#[doc(hidden)]
pub type Built = Result<(Box<dyn Engine>, Option<Isolation>), SpecError>;

#[derive(Clone, Copy, Debug)]
#[doc(hidden)]
pub struct FamilyOption {
    pub name: &'static str,
    /// Each value with a sentence about it. The first is the default.
    pub values: &'static [(&'static str, &'static str)],
}

/// An enum whose variants are the values of an option. Declare one with `choices!`.
#[doc(hidden)]
pub trait Choice: Copy + Default + 'static {
    const OPTION: FamilyOption;
    const VARIANTS: &'static [Self];
}

#[doc(hidden)]
#[macro_export]
macro_rules! choices {
    (
        $(#[$attribute:meta])*
        $visibility:vis enum $name:ident as $option:literal {
            $default:ident $default_value:literal $default_help:literal,
            $($variant:ident $value:literal $help:literal,)*
        }
    ) => {
        $(#[$attribute])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
        $visibility enum $name {
            #[default]
            $default,
            $($variant,)*
        }

        impl $crate::Choice for $name {
            const OPTION: $crate::FamilyOption = $crate::FamilyOption {
                name: $option,
                values: &[($default_value, $default_help), $(($value, $help)),*],
            };
            const VARIANTS: &'static [Self] = &[Self::$default, $(Self::$variant),*];
        }
    };
}

/// The options that the user gave: each name with the position of its value.
#[derive(Clone, Debug, Default)]
#[doc(hidden)]
pub struct Options(pub(crate) Vec<(&'static str, usize)>);

impl Options {
    fn position<C: Choice>(&self) -> Option<usize> {
        self.0.iter().find(|(name, _)| *name == C::OPTION.name).map(|&(_, position)| position)
    }

    pub fn get<C: Choice>(&self) -> C {
        self.position::<C>().map_or_else(C::default, |position| C::VARIANTS[position])
    }

    /// Fails if `Excluded` was given, which the value of `Given` rules out.
    pub fn forbid<Given: Choice, Excluded: Choice>(&self, reason: &'static str) -> Result<(), SpecError> {
        let spell =
            |option: FamilyOption, position: usize| format!("{}={}", option.name, option.values[position].0);
        match self.position::<Excluded>() {
            None => Ok(()),
            Some(position) => Err(SpecError::Contradiction {
                first: spell(Given::OPTION, self.position::<Given>().unwrap_or(0)),
                second: spell(Excluded::OPTION, position),
                reason,
            }),
        }
    }
}
