#pragma once

#include "io/comtrade/comtrade.hpp"

namespace gridid::io {

/// The voltages and currents that alternate, as `NAME_re` and `NAME_im` once a cycle. Angles are
/// those of synchrophasors, against a cosine that peaks on the second. Without any, the record's
/// own signals. Throws InputError if it is too short.
[[nodiscard]] Signals with_phasors_for_waveforms(Comtrade record);

}  // namespace gridid::io
