// Ground segmentation of one KITTI scan with an exported model; see docs/deployment.md.
//
//     ground MODEL.onnx SCAN.bin MASK
//
// MASK gets one byte for each point: 1 for ground, 0 for the rest. The sensor must be about level and 1.73 m up.
// For another sensor, change the constants and take each point's row from the driver's ring number.

#include <onnxruntime_cxx_api.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdlib>
#include <fstream>
#include <iostream>
#include <stdexcept>
#include <vector>

constexpr double kPi = 3.14159265358979323846;
constexpr int kRings = 64;  // the network takes any multiple of 8, from 16 up
constexpr double kMinRange = 0.5;
constexpr double kMaxRange = 120;
constexpr double kElevationCorrection = 0.205 * kPi / 180;

enum Channel { kDepth, kHeight, kIntensity, kOffset, kHit, kChannels };
using Cell = std::array<float, kChannels>;  // the means of its points, in metres and columns

struct Point {
  int cell = -1;  // row * columns + column, or -1 for an invalid point
  Cell values{};
};

// KITTI stores ring after ring from the top, so a new row begins where the azimuth starts again.
std::vector<Point> read_scan(const std::string& path, int columns) {
  std::ifstream file(path, std::ios::binary);
  if (!file) throw std::runtime_error(path + ": cannot be read");
  std::vector<Point> points;
  int row = 0;
  double last_turn = 0;
  for (float xyzi[4]; file.read(reinterpret_cast<char*>(xyzi), sizeof xyzi);) {
    Point& point = points.emplace_back();
    const double x = xyzi[0], y = xyzi[1], z = xyzi[2];
    const double depth = std::hypot(x, y);
    const double range = std::hypot(depth, z);
    if (!(range >= kMinRange && range <= kMaxRange && depth > 1e-3)) continue;

    const double turn = std::atan2(y, x) / (2 * kPi) + (y < 0);
    if (turn < last_turn - 0.5) ++row;
    last_turn = turn;
    const int column = std::min(static_cast<int>(turn * columns), columns - 1);
    point.cell = row * columns + column;
    point.values[kDepth] = depth * std::cos(kElevationCorrection) - z * std::sin(kElevationCorrection);
    point.values[kHeight] = z * std::cos(kElevationCorrection) + depth * std::sin(kElevationCorrection);
    point.values[kIntensity] = std::clamp(xyzi[3], 0.0f, 1.0f);
    point.values[kOffset] = turn * columns - column - 0.5;
    point.values[kHit] = 1;
  }
  if (row != kRings - 1) throw std::runtime_error(path + ": is not 64 rings, stored one after the other");
  return points;
}

std::vector<Cell> cell_means(const std::vector<Point>& points, int columns) {
  std::vector<Cell> cells(kRings * columns);
  for (const Point& point : points) {
    if (point.cell < 0) continue;
    for (int channel = 0; channel < kChannels; ++channel) cells[point.cell][channel] += point.values[channel];
  }
  for (Cell& cell : cells) {
    const float count = std::max(cell[kHit], 1.0f);
    for (float& value : cell) value /= count;
  }
  return cells;
}

// Linearly along each column. The ends hold, and an empty column is 1 m deep.
void fill_empty_cells(std::vector<Cell>& cells, int columns) {
  for (int column = 0; column < columns; ++column) {
    const auto at = [&](int row) -> Cell& { return cells[row * columns + column]; };
    for (int row = 0; row < kRings; ++row) {
      if (at(row)[kHit]) continue;
      int above = row;
      int below = row;
      while (above >= 0 && !at(above)[kHit]) --above;
      while (below < kRings && !at(below)[kHit]) ++below;
      if (above < 0 && below == kRings) {
        at(row)[kDepth] = 1;
        continue;
      }
      const Cell& top = at(above < 0 ? below : above);
      const Cell& bottom = at(below == kRings ? above : below);
      const float share = static_cast<float>(row - above) / (below - above);
      for (int channel : {kDepth, kHeight, kIntensity}) {
        at(row)[channel] = top[channel] + share * (bottom[channel] - top[channel]);
      }
    }
  }
}

// The network's input: one plane for each channel.
std::vector<float> matrix_of(const std::vector<Cell>& cells) {
  std::vector<float> matrix(kChannels * cells.size());
  for (size_t index = 0; index < cells.size(); ++index) {
    Cell cell = cells[index];
    cell[kDepth] = std::log10(cell[kDepth]);
    cell[kHeight] /= 3;
    for (int channel = 0; channel < kChannels; ++channel) matrix[channel * cells.size() + index] = cell[channel];
  }
  return matrix;
}

float softsign(float x) { return x / (1 + std::abs(x)); }

// The network gives each cell a linear function of a point's offset from the cell's mean.
float logit_of(const Point& point, const std::vector<Cell>& cells, const float* terms) {
  const Cell& mean = cells[point.cell];
  const float above = softsign(20 * (point.values[kHeight] - mean[kHeight]));
  const float behind = softsign(5 * (point.values[kDepth] - mean[kDepth]));
  const float beside = 2 * (point.values[kOffset] - mean[kOffset]);
  const auto term = [&](int index) { return terms[index * cells.size() + point.cell]; };
  return term(0) + above * term(1) + behind * term(2) + beside * term(3) + std::abs(behind) * term(4);
}

int main(int count, char** arguments) try {
  if (count != 4) throw std::runtime_error("usage: ground MODEL.onnx SCAN.bin MASK");
  setenv("ORT_DISABLE_TELEMETRY", "1", /*overwrite=*/0);
  Ort::Env environment;
  Ort::SessionOptions options;
  options.SetIntraOpNumThreads(1);
  Ort::Session session(environment, arguments[1], options);
  const int columns = session.GetInputTypeInfo(0).GetTensorTypeAndShapeInfo().GetShape().back();

  const std::vector<Point> points = read_scan(arguments[2], columns);
  std::vector<Cell> cells = cell_means(points, columns);
  fill_empty_cells(cells, columns);
  std::vector<float> matrix = matrix_of(cells);

  const std::array<int64_t, 4> shape{1, kChannels, kRings, columns};
  const auto memory = Ort::MemoryInfo::CreateCpu(OrtArenaAllocator, OrtMemTypeDefault);
  const auto input = Ort::Value::CreateTensor(memory, matrix.data(), matrix.size(), shape.data(), shape.size());
  const char* input_name = "matrix";
  const char* output_name = "terms";
  const auto outputs = session.Run(Ort::RunOptions(), &input_name, &input, 1, &output_name, 1);
  if (outputs[0].GetTensorTypeAndShapeInfo().GetElementCount() != 5 * cells.size()) {
    throw std::runtime_error(std::string(arguments[1]) + ": does not give five terms for each cell");
  }

  const float* terms = outputs[0].GetTensorData<float>();
  std::ofstream mask(arguments[3], std::ios::binary);
  for (const Point& point : points) mask.put(point.cell >= 0 && logit_of(point, cells, terms) > 0);
  if (!mask.flush()) throw std::runtime_error(std::string(arguments[3]) + ": cannot be written");
} catch (const std::exception& error) {
  std::cerr << "error: " << error.what() << "\n";
  return 1;
}
