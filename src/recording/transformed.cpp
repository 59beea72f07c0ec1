#include "recording/transformed.hpp"

#include <utility>

namespace gridid::recording {
namespace {

using Transform = std::function<SampleBlock(SampleBlock)>;

class TransformingReader final : public SampleReader {
 public:
  TransformingReader(std::unique_ptr<SampleReader> given, const Transform& transform)
      : given_(std::move(given)), transform_(&transform) {}

  std::optional<PendingBlock> next() override {
    std::optional<PendingBlock> pending = given_->next();
    if (pending)
      pending->decode = [transform = transform_, decode = std::move(pending->decode)] {
        return (*transform)(decode());
      };
    return pending;
  }

 private:
  std::unique_ptr<SampleReader> given_;
  const Transform* transform_;
};

class Transformed final : public SampleSource {
 public:
  Transformed(std::shared_ptr<const SampleSource> source, SampleLayout layout, Transform transform)
      : source_(std::move(source)), layout_(std::move(layout)), transform_(std::move(transform)) {}

  [[nodiscard]] const SampleLayout& layout() const override { return layout_; }
  [[nodiscard]] std::unique_ptr<SampleReader> open() const override {
    return std::make_unique<TransformingReader>(source_->open(), transform_);
  }

 private:
  std::shared_ptr<const SampleSource> source_;
  SampleLayout layout_;
  Transform transform_;
};

}  // namespace

std::shared_ptr<const SampleSource> transformed(std::shared_ptr<const SampleSource> source,
                                                SampleLayout layout,
                                                std::function<SampleBlock(SampleBlock)> transform) {
  return std::make_shared<Transformed>(std::move(source), std::move(layout), std::move(transform));
}

}  // namespace gridid::recording
