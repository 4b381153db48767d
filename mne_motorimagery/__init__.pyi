from ._simulation import simulate_recording as simulate_recording
from .channels._montage import standardize_montage as standardize_montage
from .channels._regions import pick_region as pick_region
from .features._band_power import MorletBandPower as MorletBandPower
from .features._code_images import MultisetCodeImage as MultisetCodeImage
from .features._dfa import DFAExponent as DFAExponent
from .features._skeleton import Skeleton as Skeleton
from .features._skeleton import WaveletSkeleton as WaveletSkeleton
from .features._skeleton import compute_skeleton as compute_skeleton
from .preprocessing._emd import EMDTrend as EMDTrend
from .preprocessing._eog import EOGGramSchmidt as EOGGramSchmidt
from .preprocessing._eog_stream import EOGStream as EOGStream

__version__: str
from .decoding._code_image import CodeImageClassifier as CodeImageClassifier
from .decoding._emg import make_emg_epochs as make_emg_epochs
from .decoding._motor_imagery import MotorImageryClassifier as MotorImageryClassifier
from .decoding._selection import ChannelSelector as ChannelSelector
from .decoding._statistics import compare_conditions as compare_conditions
from .detection._emd_rule import EMDImageryDetector as EMDImageryDetector
from .detection._imagery import ImageryDetector as ImageryDetector
from .detection._scoring import score_detections as score_detections
from .detection._sliding import SlidingWindowDecoder as SlidingWindowDecoder
from .detection._stream import Command as Command
from .detection._stream import DecoderStream as DecoderStream
from .detection._stream import StreamOutput as StreamOutput
