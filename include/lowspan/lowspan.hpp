#pragma once

#include "lowspan/devices.hpp"
#include "lowspan/errors.hpp"
#include "lowspan/incremental.hpp"
#include "lowspan/input.hpp"
#include "lowspan/matrix.hpp"
#include "lowspan/moments.hpp"
#include "lowspan/options.hpp"
#include "lowspan/pca.hpp"
#include "lowspan/qb.hpp"
#include "lowspan/report.hpp"
#include "lowspan/svd.hpp"
