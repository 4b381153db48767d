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
